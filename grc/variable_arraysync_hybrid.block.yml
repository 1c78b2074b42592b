id: variable_arraysync_hybrid
label: Hybrid Channel Model
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: schedule
  label: Schedule
  dtype: raw
  default: arraysync.TrainingSchedule()
  hide: ${ 'none' if len(str(schedule)) < 20 else 'part' }
- id: phase_noise
  label: Phase Noise
  dtype: raw
  default: arraysync.PhaseNoise()
  hide: ${ 'none' if len(str(phase_noise)) < 17 else 'part' }
- id: cfo
  label: Offset (spacings)
  dtype: raw
  default: (-0.5, 0.5)
  hide: ${ 'none' if isinstance(cfo, (int, float)) else 'part' }
- id: delay
  label: Timing Offset (samples)
  dtype: raw
  default: '0'
  hide: part
- id: clusters
  label: Clusters
  dtype: int
  default: '4'
  hide: ${'all' if paths else 'none'}
- id: rays
  label: Rays per Cluster
  dtype: int
  default: '10'
  hide: ${'all' if paths else 'part'}
- id: spread
  label: Spread (degrees)
  dtype: real
  default: '5'
  hide: ${'all' if paths else 'part'}
- id: rolloff
  label: Pulse Roll-off
  dtype: real
  default: '0.25'
  hide: part
- id: paths
  label: Paths File (.npz)
  dtype: file_open
  default: ''
  hide: part
- id: drop
  label: Drop
  dtype: int
  default: '0'
  hide: ${'none' if paths else 'all'}
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '1.76e9'
  hide: ${'none' if paths else 'all'}

value: >-
  ${ arraysync.companion.named(id,
  arraysync.HybridModel(schedule, phase_noise, cfo, delay, clusters, rays, spread, rolloff, paths, drop, sample_rate)) }

asserts:
- ${1 <= clusters <= 32 and 1 <= rays <= 32}
- ${0 <= spread <= 90}
- ${0 <= rolloff <= 1}
- ${drop >= 0}
- ${sample_rate > 0}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.HybridModel(
        ${schedule}, ${phase_noise}, ${cfo}, ${delay}, ${clusters}, ${rays}, ${spread}, ${rolloff}, ${paths}, ${drop}, ${sample_rate})
  callbacks:
  - self.set_${id}(arraysync.HybridModel(${schedule}, ${phase_noise}, ${cfo}, ${delay}, ${clusters}, ${rays}, ${spread}, ${rolloff}, ${paths}, ${drop}, ${sample_rate}))

documentation: |-
  A mmWave link between hybrid arrays. The paths stay fixed, each frame goes through the schedule's
  next beams, and the carrier's phase runs on. Enter this block's ID as the Channel Emulator's
  model, and the receive chains as its antennas.

  Offset and Timing Offset: a number, or a range (low, high) that the link draws from once.

  Paths File: replaces the clusters with gains (drops, paths, receive, transmit) and delays (drops,
  paths), in seconds.

file_format: 1
