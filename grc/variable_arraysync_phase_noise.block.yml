id: variable_arraysync_phase_noise
label: Phase Noise
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: level_dbc
  label: Level (dBc/Hz)
  dtype: real
  default: '-85'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '1.76e9'
- id: pole_hz
  label: Pole (Hz)
  dtype: real
  default: '1e6'
- id: zero_hz
  label: Zero (Hz)
  dtype: real
  default: '100e6'

value: >-
  ${ arraysync.companion.named(id,
  arraysync.PhaseNoise(level_dbc, sample_rate, pole_hz, zero_hz)) }

asserts:
- ${-300 <= level_dbc <= 0}
- ${sample_rate > 0}
- ${0 < pole_hz <= zero_hz}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.PhaseNoise(
        ${level_dbc}, ${sample_rate}, ${pole_hz}, ${zero_hz})
  callbacks:
  - self.set_${id}(arraysync.PhaseNoise(${level_dbc}, ${sample_rate}, ${pole_hz}, ${zero_hz}))

documentation: |-
  An oscillator's phase noise. Its spectrum is flat at Level near the carrier, falls by 20 dB a
  decade from the Pole, and is flat again beyond the Zero. The defaults are those commonly quoted
  for IEEE 802.11ad.

  Enter this block's ID in a Hybrid Channel Model or an mmWave Receiver.

file_format: 1
