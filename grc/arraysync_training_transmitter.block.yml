id: arraysync_training_transmitter
label: Training Transmitter
category: '[Array Sync]/Transmitters'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: mmwave
- id: schedule
  label: Schedule
  dtype: raw
  default: arraysync.TrainingSchedule()
  hide: ${ 'none' if len(str(schedule)) < 20 else 'part' }
- id: payload
  label: Payload
  dtype: enum
  default: random
  options: [random, bytes, symbols]
  option_attributes:
    type: [byte, byte, complex]
- id: gap
  label: Gap (samples)
  dtype: int
  default: '0'
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '0'
- id: sweeps
  label: Sweeps (0 for no limit)
  dtype: int
  default: '0'
  hide: part
- id: seed
  label: Payload Seed
  dtype: int
  default: '0'
  hide: ${'part' if payload == 'random' else 'all'}
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part

inputs:
- label: payload
  dtype: ${payload.type}
  hide: ${payload == 'random'}

outputs:
- label: out
  dtype: complex
- domain: message
  id: schedule
  optional: true

asserts:
- ${gap >= 0}
- ${sweeps >= 0}
- ${seed >= 0}
- ${ arraysync.companion.check_users(format, 1) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.training_transmitter(${format}, ${schedule}, "${payload}", gap=${gap},
        seed=${seed}, sweeps=${sweeps} or None, length_tag=${length_tag}, gain_db=${gain_db})
  callbacks:
  - set_gain_db(${gain_db})

documentation: |-
  Makes the frames of a hybrid link's training sweeps, and says which beams each one needs. Feed the
  one output to all transmit chains.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Gap: zeros after each frame, in which phase shifters can settle.

  Gain: at 0 dB a full band has unit mean power. Give a radio about -15 dB.

  schedule: one dictionary per frame, ahead of its samples: frame, step, start (its first sample),
  transmit_codes, receive_codes, bits and subarrays (the one on each receive chain). A shifter with
  code c advances its signal by c / 2^bits turns.

file_format: 1
