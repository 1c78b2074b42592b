id: arraysync_recording_source
label: Recording Source
category: '[Array Sync]/Input and Output'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: more_paths
  label: Further Files
  dtype: raw
  default: '[]'
  hide: ${'none' if more_paths else 'part'}
- id: antennas
  label: Antennas
  dtype: raw
  default: '2'
- id: datatype
  label: Datatype of Raw Files
  dtype: enum
  default: None
  options: [None, '"cf32_le"', '"ci16_le"', '"ci8"', '"cu8"', '"cf64_le"']
  option_labels: [Automatic, Complex float32, Complex int16, Complex int8, Complex uint8, Complex float64]
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: ${'none' if sample_rate else 'part'}
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'

outputs:
- label: out
  dtype: complex
  vlen: ${int(antennas)}

asserts:
- ${1 <= int(antennas) <= 1024}
- ${sample_rate >= 0}
- ${isinstance(more_paths, (list, tuple))}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.recording_source(
        [arraysync.companion.find_recording(${path}, int(${antennas})), *${more_paths}], datatype=${datatype},
        antennas=int(${antennas}), sample_rate=(${sample_rate}) or None, repeat=${repeat})

documentation: |-
  Plays a recording of an array, as vectors with one sample of each antenna, at any pace.
  Without Repeat, the flowgraph ends at the end of the file.

  File: SigMF (metadata, data, collection or archive), a raw file with the antennas interleaved,
  WAV, File Meta Sink's, KrakenSDR's .iqf, .npy or .mat.

  To try a flowgraph without a recording, enter example: emulated frames of the wifi preset, from
  60 degrees on a line of half a wavelength's spacing.

  Further Files: with one file per antenna, those after the first, as ["rx1.dat", "rx2.dat"].

  Sample Rate: 0 takes the file's.

  Datatype: Automatic takes it from the metadata or the suffix, or else as complex float32.

  The first sample, and the first after each gap or retune, carry rx_time, rx_freq and rx_rate
  tags, as far as the recording knows them.

file_format: 1
