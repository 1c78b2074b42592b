id: arraysync_gr_ofdm_receiver
label: OFDM Array Receiver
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
- id: fft_length
  label: FFT Length
  dtype: int
  default: '64'
- id: cp_len
  label: Cyclic Prefix Length
  dtype: int
  default: '16'
- id: packet_len_key
  label: Length Tag Key
  dtype: string
  default: length
- id: occupied_carriers
  label: Occupied Carriers
  dtype: raw
  default: None
  hide: ${ 'part' if occupied_carriers is None else 'none' }
- id: pilot_carriers
  label: Pilot Carriers
  dtype: raw
  default: None
  hide: ${ 'part' if pilot_carriers is None else 'none' }
- id: pilot_symbols
  label: Pilot Symbols
  dtype: raw
  default: None
  hide: ${ 'part' if pilot_symbols is None else 'none' }
- id: sync_word1
  label: Sync Word 1
  dtype: raw
  default: None
  hide: ${ 'part' if sync_word1 is None else 'none' }
- id: sync_word2
  label: Sync Word 2
  dtype: raw
  default: None
  hide: ${ 'part' if sync_word2 is None else 'none' }
- id: bps_header
  label: Header Modulation
  dtype: enum
  default: '1'
  options: ['1', '2']
  option_labels: [BPSK, QPSK]
- id: bps_payload
  label: Payload Modulation
  dtype: enum
  default: '1'
  options: ['1', '2', '3']
  option_labels: [BPSK, QPSK, 8-PSK]
- id: scramble_bits
  label: Scramble Bits
  dtype: bool
  default: 'False'
- id: max_cfo
  label: Max Offset (spacings)
  dtype: real
  default: '3.5'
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
- label: bytes
  dtype: byte
  optional: true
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
- ${0 < cp_len <= fft_length}
- '${ arraysync.companion.check(lambda: arraysync.links.GrOfdmLink(arraysync.companion.make_array(antennas, spacing), fft_len=fft_length, cp_len=cp_len, bps_header=int(bps_header), max_cfo=max_cfo, occupied_carriers=occupied_carriers, pilot_carriers=pilot_carriers, pilot_symbols=pilot_symbols, sync_word1=sync_word1, sync_word2=sync_word2)) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.gr_ofdm_receiver(arraysync.companion.make_array(${antennas}, ${spacing}),
        fft_len=${fft_length}, cp_len=${cp_len}, packet_length_tag_key=${packet_len_key},
        occupied_carriers=${occupied_carriers},
        pilot_carriers=${pilot_carriers},
        pilot_symbols=${pilot_symbols},
        sync_word1=${sync_word1},
        sync_word2=${sync_word2},
        bps_header=${bps_header}, bps_payload=${bps_payload}, scramble_bits=${scramble_bits},
        max_cfo=${max_cfo}, sample_rate=${sample_rate})

documentation: |-
  Receives the packets of GNU Radio's OFDM Transmitter on any number of antennas. It stands in for
  the stock OFDM Receiver: set it as the transmitter is set. None means the stock default.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line. Only
  directions depend on where they stand.

  bytes: the packets that passed their CRC, under length tags.
  pdus: the same packets, with packet_num, cfo_hz, snr_db, doa and channel as metadata.
  failed: the packets that did not pass, with a reason.

file_format: 1
