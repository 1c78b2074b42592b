id: arraysync_packet_receiver
label: Packet Receiver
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
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'part' if isinstance(antennas, (int, float)) else 'all' }
- id: receiver
  label: Receiver
  dtype: enum
  default: uplink
  options: [uplink, hst, interleaved, cfo-doa, mmwave]
- id: max_cfo
  label: Max Offset (spacings)
  dtype: real
  default: '0.5'
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate

inputs:
- label: in
  dtype: complex
  vlen: ${int(antennas)}

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: failed
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${max_cfo >= 0}
- ${sample_rate > 0}
- '${ arraysync.companion.check(lambda: arraysync.links.PacketLink(arraysync.links.packet_format(format, users), arraysync.companion.make_array(antennas, spacing), str(receiver), max_cfo=max_cfo)) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.packet_receiver(arraysync.links.packet_format(${format}, ${users}),
        arraysync.companion.make_array(${antennas}, ${spacing}), "${receiver}",
        max_cfo=${max_cfo}, sample_rate=${sample_rate})

documentation: |-
  Receives what the Packet Transmitter or 'arraysync send' sends, from all users at once. Feed it
  the antennas' samples: it finds the frames by itself.

  Receiver: which of the five receivers synchronises. uplink takes any format with training.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line. Only
  directions depend on where they stand.

  pdus: packets that passed their CRC, with user, sequence, cfo_hz, snr_db and doa as metadata.
  failed: the estimates of frames that did not, with a reason.
  estimates: one dictionary per frame, as a receiver block gives it.

file_format: 1
