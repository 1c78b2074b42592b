id: variable_arraysync_clusters
label: Cluster Channel Model
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if isinstance(antennas, (int, float)) else 'all' }
- id: angles
  label: Angles (°)
  dtype: raw
  default: None
  hide: ${ 'none' if len(str(angles)) < 20 else 'part' }
- id: static
  label: Static
  dtype: bool
  default: 'True'
- id: cfo
  label: Offset (spacings)
  dtype: raw
  default: (-0.4, 0.4)
  hide: ${ 'none' if isinstance(cfo, (int, float)) else 'part' }
- id: power_db
  label: Power (dB)
  dtype: raw
  default: '0'
  hide: part
- id: taps
  label: Taps
  dtype: raw
  default: None
  hide: part

value: >-
  ${ arraysync.companion.named(id,
  arraysync.ClusterModel(arraysync.companion.make_array(antennas, spacing), angles, static, cfo, power_db, taps)) }

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing > 0}
- ${taps is None or taps >= 1}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.ClusterModel(arraysync.companion.make_array(${antennas}, ${spacing}), ${angles}, ${static}, ${cfo}, ${power_db}, ${taps})
  callbacks:
  - self.set_${id}(arraysync.ClusterModel(arraysync.companion.make_array(${antennas}, ${spacing}), ${angles}, ${static}, ${cfo}, ${power_db}, ${taps}))

documentation: |-
  Each user reaches an array from a few directions, through Rayleigh taps. Enter this block's
  ID as the Channel Emulator's model.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.

  Angles: from the array axis, with one entry per user, such as [[30, 50], 90]. None gives each user
  two. Static: the taps hold through a frame; otherwise every symbol gets new ones. Taps: None
  takes the format's channel_taps.

  Offset: in subcarrier spacings. A number, a range (low, high) that every frame draws from, or a
  list with one of those for each user. Power: one number, or a list with one for each user.

file_format: 1
