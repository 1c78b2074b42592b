id: arraysync_nr_pusch_receiver
label: NR Uplink Receiver
category: '[Array Sync]/Packets'
flags: [python]

parameters:
- id: cell
  label: Cell
  dtype: file_open
  default: two-users
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'part' if isinstance(antennas, (int, float)) else 'all' }
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 15.36e6
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, dmrs-only]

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
- '${ arraysync.companion.check(lambda: arraysync.links.NrPuschLink(cell, arraysync.companion.make_array(antennas, spacing), sample_rate)) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.nr_pusch_receiver(${cell},
        arraysync.companion.make_array(${antennas}, ${spacing}), ${sample_rate}, "${method}")

documentation: |-
  Receives the 5G NR uplink's shared channel (PUSCH) from all users of a cell file at once. Feed it
  the antennas' samples, centred on the carrier: it finds slot timing and slot numbers by itself.

  Cell: the carrier and each user's grant, or the preset two-users or train.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line. Only
  directions need their positions.

  Sample Rate: any that holds the carrier. A multiple of 128 subcarrier spacings needs no resampling.

  Method: auto finds each user's offset within half a spacing. dmrs-only takes it from the phase
  between DMRS symbols, as usual receivers do, and is there for comparison.

  pdus: transport blocks that passed their CRCs, with user, rnti, slot, cfo_hz, snr_db and doa as
  metadata.
  failed: the estimates of blocks that did not, with a reason.

file_format: 1
