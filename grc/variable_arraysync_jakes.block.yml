id: variable_arraysync_jakes
label: Jakes Channel Model
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '64'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.45'
  hide: ${ 'none' if isinstance(antennas, (int, float)) else 'all' }
- id: subarrays
  label: Subarrays
  dtype: int
  default: '1'
  hide: ${ 'part' if isinstance(antennas, (int, float)) else 'all' }
- id: doppler
  label: Doppler (spacings)
  dtype: raw
  default: '0.4'
- id: cfo
  label: Offset (spacings)
  dtype: raw
  default: (-0.1, 0.1)
  hide: ${ 'none' if isinstance(cfo, (int, float)) else 'part' }
- id: taps
  label: Taps
  dtype: int
  default: '8'
- id: rays
  label: Rays per Tap
  dtype: int
  default: '32'
  hide: part
- id: decay_db
  label: Decay (dB per tap)
  dtype: real
  default: '0'
  hide: part

value: >-
  ${ arraysync.companion.named(id,
  arraysync.JakesModel(arraysync.companion.make_array(antennas, spacing, subarrays), doppler, cfo, taps, rays, decay_db)) }

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${taps >= 1 and rays >= 1}
- ${decay_db >= 0}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.JakesModel(arraysync.companion.make_array(${antennas}, ${spacing}, ${subarrays}),
        ${doppler}, ${cfo}, ${taps}, ${rays}, ${decay_db})
  callbacks:
  - self.set_${id}(arraysync.JakesModel(arraysync.companion.make_array(${antennas}, ${spacing}, ${subarrays}), ${doppler}, ${cfo}, ${taps}, ${rays}, ${decay_db}))

documentation: |-
  Rich scattering around a linear array that moves along its axis. Enter this block's ID as the
  Channel Emulator's model.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.

  Doppler: the shift of a wave from straight ahead. Offset: of the oscillator. Each is in
  subcarrier spacings, and is a number or a range (low, high) that every frame draws from.

  Taps: the channel's length in samples; None takes the format's channel_taps. Rays per Tap: how
  many plane waves, from random directions, add up to each.

  Subarrays: equal parts of the array, each with a random gain and phase that outlast frames.

file_format: 1
