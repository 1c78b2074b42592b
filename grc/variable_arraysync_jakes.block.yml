id: variable_arraysync_jakes
label: Jakes Channel Model
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '0.45'
- id: subarrays
  label: Subarrays
  dtype: int
  default: '1'
  hide: part
- id: doppler
  label: Doppler (subcarriers)
  dtype: raw
  default: '0.4'
- id: cfo
  label: Offset (subcarriers)
  dtype: raw
  default: (-0.1, 0.1)
- id: taps
  label: Taps
  dtype: int
  default: '8'
- id: rays
  label: Rays a Tap
  dtype: int
  default: '32'
  hide: part
- id: decay_db
  label: Decay (dB a tap)
  dtype: real
  default: '0'
  hide: part

value: ${ arraysync.JakesModel(arraysync.LinearArray(antennas, spacing, subarrays), doppler, cfo, taps, rays, decay_db) }

asserts:
- ${1 <= antennas <= 1024}
- ${spacing > 0}
- ${subarrays >= 1 and antennas % subarrays == 0}
- ${taps >= 1 and rays >= 1}
- ${decay_db >= 0}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.JakesModel(arraysync.LinearArray(${antennas}, ${spacing}, ${subarrays}),
        ${doppler}, ${cfo}, ${taps}, ${rays}, ${decay_db})
  callbacks:
  - self.set_${id}(arraysync.JakesModel(arraysync.LinearArray(${antennas}, ${spacing}, ${subarrays}), ${doppler}, ${cfo}, ${taps}, ${rays}, ${decay_db}))

documentation: |-
  Rich scattering around a linear array that moves along its axis. Enter this block's ID as the
  Channel Emulator's model.

  Doppler: the shift of a wave from straight ahead. Offset: of the oscillator. Each is in
  subcarrier spacings, and is a number or a range (low, high) that every frame draws from.

  Subarrays: equal parts of the array, each with a random gain and phase that outlast frames.

file_format: 1
