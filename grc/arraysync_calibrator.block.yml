id: arraysync_calibrator
label: Calibrator
category: '[Array Sync]/Front End'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '2'
- id: calibration
  label: File
  dtype: file_open
  default: ''
- id: angle
  label: Angle (degrees)
  dtype: real
  default: '90'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${'part' if angle == 90 else 'none'}
- id: samples
  label: Reference Samples
  dtype: int
  default: '16384'
  hide: part
- id: save_as
  label: Save As
  dtype: file_save
  default: ''
  hide: ${'none' if save_as else 'part'}
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  hide: ${'none' if save_as else 'part'}

inputs:
- label: in
  dtype: complex
  vlen: ${int(antennas)}
- domain: message
  id: renew
  optional: true

outputs:
- label: out
  dtype: complex
  vlen: ${int(antennas)}
- domain: message
  id: status
  optional: true

asserts:
- ${1 <= int(antennas) <= 1024}
- ${0 <= angle <= 180}
- ${spacing > 0}
- ${256 <= samples <= 2**24 // int(antennas)}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.calibrator(int(${antennas}), ${calibration} or None, angle=${angle},
        spacing=${spacing}, samples=${samples}, save_as=${save_as} or None, overwrite=${overwrite})

documentation: |-
  Takes each channel's gain, phase and delay out of a stream. Sample indices and tags stay as they
  were. Put it before the Frame Detector.

  File: from arraysync calibrate, or saved by this block. Without one, samples pass
  unchanged until the first renewal.

  renew: any message measures the next Reference Samples, which must hold one signal on all
  channels, and applies the result. A failed measurement changes nothing. A tone renews gains and
  phases, and keeps the earlier delays.

  Angle: where the reference comes from, in degrees from the array axis. Use 90 for a
  splitter.

  Save As: each renewal is written here. A file from an earlier run is replaced only with Overwrite.

  status: a dictionary for each renewal, with renewed, the calibration's keys, and any problem.

  The tag calibration_stale is true without a calibration, and from a change of rx_freq or rx_rate
  until the next renewal. The receivers repeat it in their estimates.

file_format: 1
