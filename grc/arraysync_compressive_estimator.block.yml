id: arraysync_compressive_estimator
label: Compressive Channel Estimator
category: '[Array Sync]/Receivers'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: mmwave
- id: schedule
  label: Schedule
  dtype: raw
  default: arraysync.TrainingSchedule()
  hide: ${ 'none' if len(str(schedule)) < 20 else 'part' }
- id: chains
  label: Receive Chains
  dtype: raw
  default: '4'
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, sw-omp, ss-sw-omp]
- id: streams
  label: Streams
  dtype: int
  default: '2'
- id: gap
  label: Gap (samples)
  dtype: real
  default: '0'
- id: origin
  label: First Frame (sample)
  dtype: real
  default: '0'
  hide: part
- id: phase_noise
  label: Phase Noise
  dtype: raw
  default: None
  hide: part
- id: max_cfo
  label: Max Offset (spacings)
  dtype: real
  default: '0.5'
  hide: part
- id: live
  label: Skip When Busy
  dtype: bool
  default: 'False'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
  hide: part

inputs:
- label: in
  dtype: complex
  vlen: ${int(chains)}

outputs:
- domain: message
  id: channel
  optional: true

asserts:
- ${1 <= int(chains) <= 64}
- ${int(chains) == schedule.receive_chains}
- ${streams >= 1}
- ${gap >= 0}
- ${0 <= max_cfo <= 64}
- ${sample_rate > 0}
- '${ arraysync.companion.check(lambda: arraysync.SweepReceiver(format, schedule, str(method))) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.compressive_estimator(${format}, ${schedule}, "${method}", streams=${streams},
        gap=${gap}, origin=${origin}, phase_noise=${phase_noise}, max_cfo=${max_cfo},
        live=${live}, sample_rate=${sample_rate})

documentation: |-
  Finds the channel between all antennas of a hybrid link from each training sweep. Feed it the
  stream, with no Frame Detector in front: it finds the frames itself, and cuts all of a sweep's
  with one timing. Receive Chains must be the schedule's, and calibrated against each other.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Method: auto seeks the paths of each delay. sw-omp and ss-sw-omp seek one set for all carriers.

  Gap: the Training Transmitter's. First Frame: where the schedule began in the stream, to
  within half a frame. Each frame's beams are told from its time, so a missed one shifts nothing.

  Skip When Busy: estimate in the background, so that a radio never waits.

  channel: one dictionary per sweep, with valid, frames, cfo, the strongest paths' doa, dod and
  power_db, and spectral_efficiency. The block's estimate property has the matrices as well.

file_format: 1
