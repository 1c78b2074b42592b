id: arraysync_hst_receiver
label: High-Speed-Train Receiver
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: hst
- id: antennas
  label: Antennas
  dtype: raw
  default: '64'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.45'
  hide: ${ 'none' if isinstance(antennas, (int, float)) else 'all' }
- id: subarrays
  label: Subarrays
  dtype: int
  default: '1'
  hide: ${ 'part' if isinstance(antennas, (int, float)) else 'all' }
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, no-cobp, cobp, function]
  option_labels: [auto, no-cobp, cobp, your own function]
- id: function
  label: Function
  dtype: raw
  default: arraysync.papers.hst.cobp
  hide: ${ 'part' if method == 'function' else 'all' }
- id: max_cfo
  label: Max Offset (spacings)
  dtype: real
  default: '0.5'
  hide: ${ 'part' if max_cfo == 0.5 else 'none' }
- id: output
  label: Output
  dtype: enum
  default: symbols
  options: [symbols, llrs]
  option_labels: [Soft symbols, LLRs]
  option_attributes:
    type: [complex, float]
  hide: ${ 'part' if output == 'symbols' else 'none' }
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
  vlen: ${int(antennas)}

outputs:
- label: symbols
  dtype: ${output.type}
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${sample_rate > 0}
- ${threads >= 1}
- '${ arraysync.companion.check(lambda: arraysync.HstReceiver(format, arraysync.companion.make_array(antennas, spacing, subarrays), function if method == "function" else str(method), max_cfo=max_cfo)) }'
- ${ arraysync.companion.check_detector(format) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.hst_receiver(${format}, arraysync.companion.make_array(${antennas}, ${spacing}, ${subarrays}),
        method=${ function if method == 'function' else repr(str(method)) }, track=${track}, threads=${threads},
        max_cfo=${max_cfo}, sample_rate=${sample_rate}, length_tag=${length_tag}, output="${output}")

documentation: |-
  Finds the Doppler shift and the oscillator offset on a moving linear array, and delivers the
  symbols. Feed it from the Frame Detector.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.
  Doppler needs a uniform line.

  Method: auto is the best for the array and format. no-cobp and cobp are the estimators of Ge,
  Zhang, Gao and Minn, for a calibrated and a partly calibrated array.

  Function: your own estimator(frames, fmt, array), from a Python Module block or an Import block.
  It returns {"cfo": offsets shaped (frames, users)}, and the receiver does the rest.

  Subarrays: equal parts of the array whose gain and phase against each other are unknown.

  Max Offset: the largest that is left in the frames. The Frame Detector removes one common
  offset, so raise this only for frames that come from elsewhere.

  Track Across Frames: averages the offsets over about 16 frames. On a steady link, auto also
  starts from earlier frames, which saves time.

  Output: LLRs are one float for each bit, log(P(0) / P(1)). Negate them for gr-fec's decoders.

  symbols: the soft symbols of the data carriers, under a length tag for each frame.
  estimates: one dictionary per frame, with cfo, doppler, snr_db and evm_db.
  Keys that end in _std are standard deviations, and reason says what is in doubt.

file_format: 1
