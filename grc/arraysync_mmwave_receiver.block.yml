id: arraysync_mmwave_receiver
label: mmWave Receiver
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: mmwave
- id: chains
  label: Receive Chains
  dtype: raw
  default: '4'
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, lmmse-em, ekf-rts-em, function]
  option_labels: [auto, lmmse-em, ekf-rts-em, your own function]
- id: function
  label: Function
  dtype: raw
  default: arraysync.papers.mmwave.lmmse_em
  hide: ${ 'part' if method == 'function' else 'all' }
- id: phase_noise
  label: Phase Noise
  dtype: raw
  default: None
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
  vlen: ${int(chains)}

outputs:
- label: symbols
  dtype: ${output.type}
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${1 <= int(chains) <= 64}
- ${sample_rate > 0}
- ${threads >= 1}
- '${ arraysync.companion.check(lambda: arraysync.MmwaveReceiver(format, int(chains), function if method == "function" else str(method), phase_noise)) }'
- ${ arraysync.companion.check_detector(format) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.mmwave_receiver(${format}, int(${chains}), ${ function if method == 'function' else repr(str(method)) }, ${phase_noise},
        track=${track}, threads=${threads}, sample_rate=${sample_rate}, length_tag=${length_tag}, output="${output}")

documentation: |-
  Finds the offset and the phase noise of receive chains that share an oscillator, and delivers one
  user's symbols. It needs no calibration. Feed it from the Frame Detector.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Method: auto is the most accurate and the fastest. lmmse-em and ekf-rts-em are the estimators of
  Rodríguez-Fernández.

  Function: your own estimator(frames, fmt, array), from a Python Module block or an Import block.
  It returns {"cfo": offsets shaped (frames, users)}, and the receiver does the rest.

  Phase Noise: the ID of a Phase Noise block, or None to estimate its level in each frame.

  Track Across Frames: averages the offsets over about 16 frames. On a steady link, auto also
  starts from earlier frames, which saves time.

  Output: LLRs are one float for each bit, log(P(0) / P(1)). Negate them for gr-fec's decoders.

  symbols: the soft symbols of the data carriers, under a length tag for each frame.
  estimates: one dictionary per frame, with cfo, snr_db and evm_db.
  Keys that end in _std are standard deviations, and reason says what is in doubt.

file_format: 1
