id: arraysync_offset_compensator
label: Offset Compensator
category: '[Array Sync]/Front End'
flags: [python]

parameters:
- id: fft_len
  label: FFT Length
  dtype: raw
  default: '64'
- id: angles
  label: Angles (°)
  dtype: real_vector
  default: '[60, 90, 120]'
- id: cfo
  label: Offset (spacings)
  dtype: raw
  default: '0'
- id: doppler
  label: Doppler (spacings)
  dtype: real
  default: '0'

inputs:
- label: in
  dtype: complex
  vlen: ${len(angles)}
- domain: message
  id: command
  optional: true

outputs:
- label: out
  dtype: complex
  vlen: ${len(angles)}

asserts:
- ${getattr(fft_len, 'fft_len', fft_len) >= 1}
- ${len(angles) > 0 and 0 <= min(angles) and max(angles) <= 180}

templates:
  imports: from gnuradio import arraysync
  make: arraysync.blocks.offset_compensator(${fft_len}${'.fft_len' * hasattr(fft_len(), 'fft_len')}, ${cfo}, ${doppler}, ${angles})
  callbacks:
  - tune(${cfo})
  - tune(None, ${doppler})
  - tune(None, None, ${angles})

documentation: |-
  Removes Offset + Doppler × cos(angle) from each branch. The phase never jumps, also when these
  change. Tags pass through.

  FFT Length: a number, or the ID of a Frame Format block.

  Angles: one for each branch, as in the Beamformer. Without Doppler only their number matters.

  Offset: one number, or a list with one for each branch, in spacings of sample rate / FFT Length.

  command: a dictionary or a pair with cfo, doppler or angles, or the estimates of a receiver that
  sees the stream before compensation. Invalid frames and silent users change nothing.

file_format: 1
