id: arraysync_hst_receiver
label: High-Speed-Train Receiver
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Frame Format (file or preset)
  dtype: file_open
  default: hst
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '0.45'
- id: subarrays
  label: Subarrays
  dtype: int
  default: '1'
  hide: part
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, no-cobp, cobp]
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: track
  label: Track Across Frames
  dtype: bool
  default: 'False'
  hide: part
- id: threads
  label: Threads
  dtype: int
  default: '1'
  hide: part
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part

inputs:
- label: frames
  dtype: complex
  vlen: ${antennas}

outputs:
- label: symbols
  dtype: complex
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${1 <= antennas <= 1024}
- ${spacing > 0}
- ${subarrays >= 1 and antennas % subarrays == 0}
- ${sample_rate > 0}
- ${threads >= 1}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.hst_receiver(${format}, arraysync.LinearArray(${antennas}, ${spacing}, ${subarrays}),
        method="${method}", track=${track}, threads=${threads},
        sample_rate=${sample_rate}, length_tag=${length_tag})

documentation: |-
  Finds the Doppler shift and the oscillator offset on a moving linear array, and delivers the
  symbols. Feed it from the Frame Detector.

  Method: auto is the best for the array and format. no-cobp and cobp are the estimators of Ge,
  Zhang, Gao and Minn, for a calibrated and a partly calibrated array.

  Subarrays: equal parts of the array whose gain and phase against each other are unknown.

  symbols: the soft symbols of the data carriers, under a length tag for each frame.
  estimates: one dictionary a frame, with cfo, doppler, snr_db and evm_db.

file_format: 1
