id: variable_arraysync_multipath
label: Multipath Channel Model
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '8'
- id: paths
  label: Paths
  dtype: raw
  default: '2'
- id: cfo
  label: Offset (spacings)
  dtype: raw
  default: (-0.35, 0.35)
  hide: ${ 'none' if isinstance(cfo, (int, float)) else 'part' }
- id: power_db
  label: Power (dB)
  dtype: raw
  default: '0'
  hide: part

value: >-
  ${ arraysync.companion.named(id,
  arraysync.MultipathModel(int(antennas), paths, cfo, power_db)) }

asserts:
- ${1 <= int(antennas) <= 1024}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.MultipathModel(int(${antennas}), ${paths}, ${cfo}, ${power_db})
  callbacks:
  - self.set_${id}(arraysync.MultipathModel(int(${antennas}), ${paths}, ${cfo}, ${power_db}))

documentation: |-
  Independent Rayleigh paths from each user to each antenna, fixed through a frame. Enter this
  block's ID as the Channel Emulator's model.

  Paths: one count, or a list with one for each user.

  Offset: in subcarrier spacings. A number, a range (low, high) that every frame draws from, or a
  list with one of those for each user. Power: one number, or a list with one for each user.

file_format: 1
