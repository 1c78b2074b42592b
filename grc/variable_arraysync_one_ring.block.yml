id: variable_arraysync_one_ring
label: One-Ring Channel Model
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '128'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if isinstance(antennas, (int, float)) else 'all' }
- id: angles
  label: Angles (°)
  dtype: raw
  default: '[30, 60, 120, 150]'
  hide: ${ 'none' if len(str(angles)) < 20 else 'part' }
- id: spread
  label: Spread (degrees)
  dtype: raw
  default: '5'
- id: cfo
  label: Offset (spacings)
  dtype: raw
  default: (-0.2, 0.2)
  hide: ${ 'none' if isinstance(cfo, (int, float)) else 'part' }
- id: power_db
  label: Power (dB)
  dtype: raw
  default: '0'
- id: delay
  label: Delay (samples)
  dtype: raw
  default: '0'
  hide: part
- id: taps
  label: Taps
  dtype: int
  default: '10'
- id: rays
  label: Rays per Tap
  dtype: int
  default: '32'
  hide: part

value: >-
  ${ arraysync.companion.named(id,
  arraysync.OneRingModel(arraysync.companion.make_array(antennas, spacing), angles, spread, cfo, power_db, delay, taps, rays)) }

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${taps >= 1 and rays >= 1}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.OneRingModel(arraysync.companion.make_array(${antennas}, ${spacing}),
        ${angles}, ${spread}, ${cfo}, ${power_db}, ${delay}, ${taps}, ${rays})
  callbacks:
  - self.set_${id}(arraysync.OneRingModel(arraysync.companion.make_array(${antennas}, ${spacing}), ${angles}, ${spread}, ${cfo}, ${power_db}, ${delay}, ${taps}, ${rays}))

documentation: |-
  Several users, each ringed by scatterers, seen from an array. Enter this block's ID as the
  Channel Emulator's model.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.

  Angles are from the x axis: 0 to 180 on a line, and otherwise to 360.
  A user's rays come from within Spread either side.

  Angles, Spread, Offset, Power and Delay each take one number for all users, or a list with an
  entry for each: [60, 120]. An entry may be a range that every frame draws from: [(30, 60), 120].
  For Offset, a range in round brackets alone applies to all users.

file_format: 1
