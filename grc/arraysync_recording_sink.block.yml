id: arraysync_recording_sink
label: Recording Sink
category: '[Array Sync]/Input and Output'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: capture
- id: antennas
  label: Antennas
  dtype: raw
  default: '2'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${'none' if frequency else 'part'}
- id: datatype
  label: Datatype
  dtype: enum
  default: cf32_le
  options: [cf32_le, ci16_le, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
- id: description
  label: Description
  dtype: string
  default: ''
  hide: part
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'

inputs:
- label: in
  dtype: complex
  vlen: ${int(antennas)}

asserts:
- ${1 <= int(antennas) <= 1024}
- ${sample_rate >= 1}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.recording_sink(${path}, int(${antennas}), sample_rate=${sample_rate},
        frequency=(${frequency}) or None, datatype="${datatype}", description=${description},
        overwrite=${overwrite})

documentation: |-
  Records all antennas as one multichannel SigMF recording, FILE.sigmf-meta and FILE.sigmf-data.
  They appear when the flowgraph stops. An existing recording is replaced only with Overwrite.

  Each rx_time or rx_freq tag begins a capture, so that Recording Source replays overflows and
  retunes. The radio's rx_rate and rx_freq tags replace Sample Rate and Frequency.
  A Frequency of 0 means that it is not known.

  Datatype: the integer types hold -1 to 1, as a USRP delivers it, and clip beyond that.

file_format: 1
