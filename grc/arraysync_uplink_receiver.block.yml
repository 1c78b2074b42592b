id: arraysync_uplink_receiver
label: Uplink Receiver
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: uplink
- id: users
  label: Users
  dtype: int
  default: '4'
  hide: ${ 'none' if isinstance(format, str) else 'all' }
- id: antennas
  label: Antennas
  dtype: raw
  default: '128'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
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
  options: [auto, fs-beam, fs-beam-ug, function]
  option_labels: [auto, fs-beam, fs-beam-ug, your own function]
- id: function
  label: Function
  dtype: raw
  default: arraysync.papers.uplink.fs_beam
  hide: ${ 'part' if method == 'function' else 'all' }
- id: spread
  label: Spread (degrees)
  dtype: real
  default: '5'
  hide: ${ 'all' if method in ('auto', 'function') else 'none' }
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
  multiplicity: ${users}
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${1 <= int(antennas) <= 1024}
- ${1 <= users <= 64}
- ${spacing > 0}
- ${0 <= spread <= 180}
- ${sample_rate > 0}
- ${threads >= 1}
- '${ arraysync.companion.check(lambda: arraysync.UplinkReceiver(format, arraysync.companion.make_array(antennas, spacing, subarrays), spread, function if method == "function" else str(method), max_cfo=max_cfo)) }'
- ${ arraysync.companion.check_users(format, users, every=False) }
- ${ arraysync.companion.check_detector(format) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.uplink_receiver(${format}, arraysync.companion.make_array(${antennas}, ${spacing}, ${subarrays}),
        spread=${spread}, method=${ function if method == 'function' else repr(str(method)) }, track=${track}, threads=${threads},
        max_cfo=${max_cfo}, sample_rate=${sample_rate}, length_tag=${length_tag}, output="${output}")

documentation: |-
  Finds the offset and direction of each of several users who send at the same time, and delivers
  their symbols. Feed it from the Frame Detector.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.
  fs-beam and fs-beam-ug need a uniform line.

  Users: the number of symbol outputs, at most the format's users.

  Method: auto is the best for the array and format, and finds offsets and symbols on an
  uncalibrated array too. fs-beam and fs-beam-ug are the estimators of Zhang, Gao, Jin and Lin for
  a large calibrated array, without and with user grouping.

  Function: your own estimator(frames, fmt, array), from a Python Module block or an Import block.
  It returns {"cfo": offsets shaped (frames, users)}, and the receiver does the rest.

  Spread: how far either side of its direction a user's rays arrive. auto does not need it.

  Subarrays: equal parts of the array whose gain and phase against each other are unknown.

  Max Offset: the largest that is left in the frames. The Frame Detector removes one common
  offset, so raise this only for users who lie far apart: to twice the detector's.

  Track Across Frames: averages the offsets over about 16 frames.

  Output: LLRs are one float for each bit, log(P(0) / P(1)). Negate them for gr-fec's decoders.

  symbols: each user's soft symbols on its data carriers, under a length tag for each frame. A
  silent user gives zeros under a false valid tag.
  estimates: one dictionary per frame, with each user's cfo, doa, snr_db and evm_db.
  Keys that end in _std are standard deviations, and reason says what is in doubt.

file_format: 1
