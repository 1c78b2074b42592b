id: arraysync_wifi_receiver
label: Wi-Fi Receiver
category: '[Array Sync]/Packets'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'part' if isinstance(antennas, (int, float)) else 'all' }
- id: max_cfo
  label: Max Offset (spacings)
  dtype: real
  default: '1.5'
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 20e6
- id: signal_rate
  label: Channel Width
  dtype: enum
  default: 20e6
  options: [20e6, 10e6, 5e6]
  option_labels: [20 MHz, 10 MHz, 5 MHz]
  hide: part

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

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${max_cfo >= 0}
- ${sample_rate > 0}
- '${ arraysync.companion.check(lambda: arraysync.links.WifiLink(arraysync.companion.make_array(antennas, spacing), max_cfo=max_cfo, sample_rate=sample_rate, signal_rate=float(signal_rate))) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.wifi_receiver(arraysync.companion.make_array(${antennas}, ${spacing}),
        max_cfo=${max_cfo}, sample_rate=${sample_rate}, signal_rate=${signal_rate})

documentation: |-
  Receives IEEE 802.11a and g at all eight rates, on one antenna or many. The channel must lie at
  the centre. Samples at another rate than the channel's width are resampled.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line. Only
  directions depend on where they stand.

  pdus: MAC frames that passed their checksum, without it. The metadata has rate_mbps and the
  sender's cfo_hz, snr_db, doa and channel.
  failed: the other packets, with a reason. Those of 802.11n, ac, ax and be come here, with the
  estimates from their legacy preamble.

file_format: 1
