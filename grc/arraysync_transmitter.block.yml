id: arraysync_transmitter
label: Frame Transmitter
category: '[Array Sync]/Transmitters'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: hst
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: ${ 'part' if isinstance(format, str) else 'all' }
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
- id: frames
  label: Frames (0 for no limit)
  dtype: int
  default: '0'
  hide: part
- id: seed
  label: Seed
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
  multiplicity: ${users}
  hide: ${payload == 'random'}

outputs:
- label: user
  dtype: complex
  multiplicity: ${users}

asserts:
- ${1 <= users <= 64}
- ${gap >= 0}
- ${frames >= 0}
- ${seed >= 0}
- ${ arraysync.companion.check_users(format, users) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.transmitter(${format}, "${payload}", gap=${gap}, seed=${seed},
        frames=${frames} or None, length_tag=${length_tag}, gain_db=${gain_db})
  callbacks:
  - set_gain_db(${gain_db})

documentation: |-
  Makes OFDM frames, with one output for each user.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Payload: random symbols, your bytes (most significant bit first), or your symbols. A packet
  under a length tag starts a new frame. Its end, and the end of the input, are padded with zero
  bits. A frame leaves when every user's payload is there.

  Gap: zeros after each frame. The length tag on each frame covers the gap too, so it can be a
  USRP Sink's burst tag.

  Gain: at 0 dB a full band has unit mean power, as the Channel Emulator expects. A radio clips at
  amplitude 1: give it about -15 dB.

file_format: 1
