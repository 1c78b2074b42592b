id: variable_arraysync_schedule
label: Training Schedule
category: '[Array Sync]/Transmitters'
flags: [show_id, python]

parameters:
- id: transmit_antennas
  label: Transmit Antennas
  dtype: raw
  default: '64'
- id: transmit_chains
  label: Transmit Chains
  dtype: int
  default: '8'
- id: receive_antennas
  label: Receive Antennas
  dtype: raw
  default: '32'
- id: receive_chains
  label: Receive Chains
  dtype: int
  default: '4'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: part
- id: frames
  label: Frames per Sweep
  dtype: int
  default: '64'
- id: bits
  label: Phase Shifter Bits
  dtype: int
  default: '6'
  hide: part
- id: switching
  label: Switch Subarrays
  dtype: bool
  default: 'True'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

value: >-
  ${ arraysync.companion.named(id,
  arraysync.TrainingSchedule(arraysync.companion.make_array(transmit_antennas, spacing), arraysync.companion.make_array(receive_antennas, spacing), transmit_chains, receive_chains, frames, bits, seed, switching)) }

asserts:
- ${spacing > 0}
- ${1 <= frames <= 4096}
- ${1 <= bits <= 16}
- ${seed >= 0}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.TrainingSchedule(
        arraysync.companion.make_array(${transmit_antennas}, ${spacing}), arraysync.companion.make_array(${receive_antennas}, ${spacing}), ${transmit_chains}, ${receive_chains}, ${frames}, ${bits}, ${seed}, ${switching})

documentation: |-
  The precoder and combiner of each frame in a hybrid link's training sweep. Both ends need the same
  settings. Enter this block's ID in the Training Transmitter, the Compressive Channel Estimator and
  the Hybrid Channel Model.

  Antennas: a number, or the ID of an Antenna Array block that is a uniform line.

  Each chain drives an equal share of neighbouring antennas through phase shifters.

  Switch Subarrays: the receive chains take the subarrays in a new order in each frame. Turn it off
  if they are wired for good.

file_format: 1
