id: arraysync_cfo_doa_receiver
label: Offset and Direction Receiver
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: cfo-doa
- id: users
  label: Users
  dtype: int
  default: '4'
  hide: ${ 'none' if isinstance(format, str) else 'all' }
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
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
- id: clusters
  label: Clusters
  dtype: raw
  default: None
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, rank-reduction, function]
  option_labels: [auto, rank-reduction, your own function]
- id: function
  label: Function
  dtype: raw
  default: arraysync.papers.cfo_doa.rank_reduction
  hide: ${ 'part' if method == 'function' else 'all' }
- id: window
  label: Window (samples)
  dtype: raw
  default: None
  hide: part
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
- ${2 <= int(antennas) <= 1024}
- ${1 <= users <= 64}
- ${spacing > 0}
- ${clusters is None or isinstance(clusters, (int, list, tuple))}
- ${window is None or window >= 2}
- ${sample_rate > 0}
- ${ arraysync.companion.check_llrs(format, output) }
- ${threads >= 1}
- '${ arraysync.companion.check(lambda: arraysync.CfoDoaReceiver(format, arraysync.companion.make_array(antennas, spacing, subarrays), clusters, function if method == "function" else str(method), window=window)) }'
- ${ arraysync.companion.check_users(format, users, every=False) }
- ${ arraysync.companion.check_detector(format) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.cfo_doa_receiver(${format}, arraysync.companion.make_array(${antennas}, ${spacing}, ${subarrays}),
        clusters=${clusters}, method=${ function if method == 'function' else repr(str(method)) }, window=${window}, track=${track}, threads=${threads},
        sample_rate=${sample_rate}, length_tag=${length_tag}, output="${output}")

documentation: |-
  Finds, without training, the offset and the directions of each user of an OFDMA uplink with any
  carrier assignment, and separates the users. Only the directions need a calibrated array. Feed it
  from the Frame Detector.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.
  rank-reduction needs a uniform line.

  Clusters: how many directions a user arrives from, at most half the antennas. One count, or a list
  with one for each user. None estimates them.

  Method: auto is the most accurate. rank-reduction is the estimator of Zhang, Yin and Gao.

  Function: your own estimator(frames, fmt, array), from a Python Module block or an Import block.
  It returns {"cfo": offsets shaped (frames, users)}, and the receiver does the rest.

  Window: samples in the smoothing window. None chooses one that their Lemma 2 allows.

  Subarrays: equal parts of the array whose gain and phase against each other are unknown.

  Users: the number of outputs, at most the format's users.

  Track Across Frames: averages the offsets over about 16 frames. On a steady link, auto also
  starts from earlier frames, which saves time.

  Output: LLRs are one float for each bit, log(P(0) / P(1)). Negate them for gr-fec's decoders.

  symbols: each user's data carriers, under a length tag for each frame. With training in the
  format they are soft symbols. Without, they are free of offsets and of the other users, but each
  carrier keeps its channel's gain and phase. A silent user gives zeros under a false valid tag.
  estimates: one dictionary per frame, with each user's cfo, doa, snr_db and evm_db.
  Keys that end in _std are standard deviations, and reason says what is in doubt.

file_format: 1
