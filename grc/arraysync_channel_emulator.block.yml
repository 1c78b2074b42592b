id: arraysync_channel_emulator
label: Channel Emulator
category: '[Array Sync]/Emulation'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: hst
- id: users
  label: Users
  dtype: int
  default: '1'
  hide: ${ 'part' if isinstance(format, str) else 'all' }
- id: antennas
  label: Antennas
  dtype: raw
  default: '64'
  hide: all  # The model says how many. Older flowgraphs still set this.
- id: model
  label: Model
  dtype: raw
  hide: ${ 'none' if len(str(model)) < 23 else 'part' }
  default: arraysync.JakesModel(arraysync.LinearArray(64, 0.45))
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: front_end
  label: Front End
  dtype: raw
  default: None
  hide: ${'part' if front_end is None else 'none'}
- id: hold
  label: Hold the Channel
  dtype: bool
  default: 'False'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
  hide: part
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part

inputs:
- label: user
  dtype: complex
  multiplicity: ${users}
- domain: message
  id: command
  optional: true

outputs:
- label: snapshots
  dtype: complex
  vlen: ${getattr(model, 'antennas', 1)}
- domain: message
  id: truth
  optional: true

asserts:
- ${1 <= users <= 64}
- ${seed >= 0}
- ${sample_rate > 0}
- ${ arraysync.companion.check_users(format, users) }
- '${ arraysync.companion.check(lambda: arraysync.Emulator(format, model, snr_db, seed, front_end)) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.channel_emulator(${format}, ${model}, ${snr_db}, ${seed},
        front_end=${front_end}, hold=${hold}, sample_rate=${sample_rate}, length_tag=${length_tag})
  callbacks:
  - set_model(${model})
  - set_snr_db(${snr_db})
  - set_front_end(${front_end})
  - update(**{'hold':${hold}})

documentation: |-
  Passes each user's samples through a channel to an array, and adds noise and a radio's faults.
  The model says how many antennas there are.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Model: the ID of a channel model block. Each length tag on the first input starts a
  frame with a new channel, unless the channel is held. A stream without tags gets one channel.

  SNR: the power of a unit-power user over the noise, on one antenna.

  Front End: the ID of a Front-End Faults block, or None.

  command: a dictionary or a pair that sets snr_db, hold, or a parameter of the model or the front
  end, such as doppler.
  truth: one dictionary per frame, with frame, start, cfo, and doppler or doa.

file_format: 1
