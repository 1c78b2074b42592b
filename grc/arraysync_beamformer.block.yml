id: arraysync_beamformer
label: Beamformer
category: '[Array Sync]/Front End'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '8'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if isinstance(antennas, (int, float)) else 'all' }
- id: angles
  label: Angles (°)
  dtype: real_vector
  default: '[60, 90, 120]'

inputs:
- label: snapshots
  dtype: complex
  vlen: ${int(antennas)}
- domain: message
  id: command
  optional: true

outputs:
- label: beams
  dtype: complex
  vlen: ${len(angles)}

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${len(angles) > 0 and 0 <= min(angles) and max(angles) <= (180 if isinstance(antennas, (int, float)) else 360)}

templates:
  imports: from gnuradio import arraysync
  make: arraysync.blocks.beamformer(arraysync.companion.make_array(${antennas}, ${spacing}), ${angles})
  callbacks:
  - set_angles(${angles})

documentation: |-
  Forms one beam of unit gain towards each angle, on a calibrated array. Tags pass through.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.

  Angles: from the x axis, on which a line lies: 0 to 180 for a line, with broadside at 90, and 0
  to 360 for any other array. For a line's orthogonal beams,
  enter arraysync.Beamformer(arraysync.LinearArray(64, 0.45)).angles with your own sizes.

  command: a dictionary or a pair with angles, or the estimates of a receiver that gives a doa.
  Each user then gets an equal share of the beams, which follow its first directions. Invalid
  frames and silent users leave their beams where they are.

file_format: 1
