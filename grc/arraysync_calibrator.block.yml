id: arraysync_calibrator
label: Calibrator
category: '[Array Sync]/Front End'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '2'
- id: inputs
  label: Input
  dtype: enum
  default: snapshots
  options: [snapshots, fc32, sc16]
  option_labels: [Snapshots, Streams of fc32, Streams of sc16]
  option_attributes:
    type: [complex, complex, sc16]
  hide: part
- id: calibration
  label: File
  dtype: file_open
  default: ''
- id: angle
  label: Angle (degrees)
  dtype: raw
  default: None
  hide: ${'part' if angle is None else 'none'}
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${'part' if isinstance(antennas, (int, float)) else 'all'}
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
  dtype: ${inputs.type}
  vlen: ${int(antennas) if inputs == 'snapshots' else 1}
  multiplicity: ${1 if inputs == 'snapshots' else int(antennas)}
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
- ${angle is None or 0 <= angle <= (360 if hasattr(antennas, 'positions') else 180)}
- ${spacing > 0}
- ${256 <= samples <= 2**24 // int(antennas)}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.calibrator(int(${antennas}), ${calibration} or None, angle=${angle},
        array=arraysync.companion.make_array(${antennas}, ${spacing}), inputs="${inputs}",
        samples=${samples}, save_as=${save_as} or None, overwrite=${overwrite})

documentation: |-
  Takes each channel's gain, phase and delay out of a stream. Sample indices and tags stay as they
  were. Put it before the Frame Detector.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.

  Input: snapshots, or one stream per antenna, straight from a USRP Source of that output type.
  That is faster than Streams to Vector, even with no calibration.

  File: from arraysync calibrate, or saved by this block. Without one, samples pass
  unchanged until the first renewal.

  renew: any message measures the next Reference Samples, which must hold one signal on all
  channels, and applies the result. A failed measurement changes nothing. A tone renews gains and
  phases, and keeps the earlier delays.

  Angle: where the reference comes from, in degrees from the array's axis, or its x axis. None
  stands for a splitter.

  Save As: each renewal is written here. A file from an earlier run is replaced only with Overwrite.

  status: a dictionary for each renewal, with renewed, the calibration's keys, and any problem.

  The tag calibration_stale is true without a calibration, from a change of rx_freq, rx_rate or
  rx_gain until the next renewal, and while the signal's phases fit no direction of the array.
  The receivers repeat it in their estimates.

file_format: 1
