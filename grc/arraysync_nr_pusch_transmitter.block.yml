id: arraysync_nr_pusch_transmitter
label: NR Uplink Transmitter
category: '[Array Sync]/Packets'
flags: [python]

parameters:
- id: cell
  label: Cell
  dtype: file_open
  default: two-users
- id: users
  label: Users
  dtype: int
  default: '2'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 15.36e6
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
  multiplicity: ${users}

outputs:
- label: user
  dtype: complex
  multiplicity: ${users}

asserts:
- ${1 <= users <= 64}
- '${ arraysync.companion.check(lambda: arraysync.blocks.nr_pusch_transmitter(cell, sample_rate, users=users)) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.nr_pusch_transmitter(${cell}, ${sample_rate}, users=${users},
        length_tag=${length_tag}, gain_db=${gain_db})
  callbacks:
  - set_gain_db(${gain_db})

documentation: |-
  Sends PDUs as transport blocks of the 5G NR uplink's shared channel (PUSCH), with one input and
  one output for each user. A PDU fills as many slots as it needs, and zeros fill up its last block.
  A user without a PDU is silent, and nothing is sent while no PDU waits.

  Cell: the carrier and each user's grant, or the preset two-users or train.

  Users: as many as the cell has.

  Sample Rate: a multiple of 128 subcarrier spacings that holds the carrier.

  Gain: at 0 dB each subcarrier has unit power, as the Channel Emulator expects. A radio clips at
  amplitude 1: give it about -15 dB.

file_format: 1
