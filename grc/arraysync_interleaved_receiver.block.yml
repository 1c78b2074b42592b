id: arraysync_interleaved_receiver
label: Interleaved OFDMA Receiver
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: interleaved
- id: users
  label: Users
  dtype: int
  default: '4'
  hide: ${ 'none' if isinstance(format, str) else 'all' }
- id: antennas
  label: Antennas
  dtype: raw
  default: '8'
- id: paths
  label: Paths
  dtype: raw
  default: None
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, gsse, gmle, function]
  option_labels: [auto, gsse, gmle, your own function]
- id: function
  label: Function
  dtype: raw
  default: arraysync.papers.interleaved.gmle
  hide: ${ 'part' if method == 'function' else 'all' }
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
- ${paths is None or isinstance(paths, (int, list, tuple))}
- ${sample_rate > 0}
- ${ arraysync.companion.check_llrs(format, output) }
- ${threads >= 1}
- '${ arraysync.companion.check(lambda: arraysync.InterleavedReceiver(format, int(antennas), paths, function if method == "function" else str(method))) }'
- ${ arraysync.companion.check_users(format, users, every=False) }
- ${ arraysync.companion.check_detector(format) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.interleaved_receiver(${format}, int(${antennas}), paths=${paths},
        method=${ function if method == 'function' else repr(str(method)) }, track=${track}, threads=${threads},
        sample_rate=${sample_rate}, length_tag=${length_tag}, output="${output}")

documentation: |-
  Finds, without training, the offset of each user of an OFDMA uplink with interleaved carriers,
  and separates the users. The antennas need no calibration. Feed it from the Frame Detector.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Paths: one count, or a list with one for each user. None estimates them.

  Method: auto is the most accurate. gsse and gmle are Zhang and Yin's subspace and
  maximum-likelihood estimators; with every subchannel in use, they need two users with fewer paths
  than there are antennas.

  Function: your own estimator(frames, fmt, array), from a Python Module block or an Import block.
  It returns {"cfo": offsets shaped (frames, users)}, and the receiver does the rest.

  Users: the number of outputs, at most the format's users.

  Track Across Frames: averages the offsets over about 16 frames. On a steady link, auto also
  starts from earlier frames, which saves time.

  Output: LLRs are one float for each bit, log(P(0) / P(1)). Negate them for gr-fec's decoders.

  symbols: each user's data carriers, under a length tag for each frame. With training in the
  format they are soft symbols. Without, they are free of offsets and of the other users, but each
  carrier keeps its channel's gain and phase. A silent user gives zeros under a false valid tag.
  estimates: one dictionary per frame, with each user's cfo, snr_db and evm_db.
  Keys that end in _std are standard deviations, and reason says what is in doubt.

file_format: 1
