id: arraysync_packet_transmitter
label: Packet Transmitter
category: '[Array Sync]/Packets'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: wifi
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: ${ 'none' if isinstance(format, str) else 'all' }
- id: user
  label: Only User (-1 for all)
  dtype: int
  default: '-1'
  hide: ${ 'part' if user < 0 else 'none' }
- id: rate
  label: Code Rate
  dtype: enum
  default: 1/2
  options: [1/2, 2/3, 3/4, 5/6]
- id: gap
  label: Gap (samples)
  dtype: int
  default: '100'
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '0'
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part

inputs:
- domain: message
  id: pdus
  multiplicity: ${ users if user < 0 else 1 }

outputs:
- label: user
  dtype: complex
  multiplicity: ${ users if user < 0 else 1 }

asserts:
- ${1 <= users <= 64}
- ${-1 <= user < users}
- ${gap >= 0}
- '${ arraysync.companion.check(lambda: arraysync.links.PacketTransmitter(arraysync.links.packet_format(format, users), str(rate))) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.packet_transmitter(arraysync.links.packet_format(${format}, ${users}), "${rate}",
        user=(None if ${user} < 0 else ${user}), gap=${gap}, length_tag=${length_tag}, gain_db=${gain_db})
  callbacks:
  - set_gain_db(${gain_db})

documentation: |-
  Sends PDUs as coded, checked packets, with one input and one output for each user. A PDU that
  is larger than a frame takes several. Nothing is sent while no PDU waits.

  Format: the ID of a Frame Format block, or else a preset or a file. It needs training.

  Users: a preset is made for this many. A file must have as many.

  Only User: send just that user of the format, from a radio of its own.

  Code Rate: 1/2 is the most robust. The Packet Receiver finds the rate by itself.

  Gap: zeros after each frame. The length tag covers the gap too, so it can be a USRP Sink's burst
  tag.

  Gain: at 0 dB a full band has unit mean power, as the Channel Emulator expects. A radio clips at
  amplitude 1: give it about -15 dB.

file_format: 1
