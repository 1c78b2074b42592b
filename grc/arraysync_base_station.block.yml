id: arraysync_base_station
label: Base Station
category: '[Array Sync]/Radios'
flags: [python, throttle]

parameters:
- id: address
  label: Address
  dtype: string
  default: ''
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: wifi
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 2.45e9
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: gain
  label: Gain
  dtype: real
  default: '0.5'
- id: normalized_gain
  label: Gain Unit
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [0 to 1, dB]
  hide: part
- id: clock
  label: Clock and PPS
  dtype: string
  default: ''
  options: ['', internal, external, gpsdo]
  option_labels: [Default, internal, external, gpsdo]
  hide: ${ 'none' if clock else 'part' }
- id: port
  label: Antenna Port
  dtype: string
  default: ''
  hide: ${ 'none' if port else 'part' }
- id: subdev
  label: Subdevices
  dtype: string
  default: ''
  hide: ${ 'none' if subdev else 'part' }
- id: timing
  label: Timing
  dtype: string
  default: beacon
  options: [beacon, pps]
  option_labels: [beacon, pps]
- id: period
  label: Frame Period (s)
  dtype: real
  default: '0.01'
- id: beacon_gain
  label: Beacon Gain
  dtype: real
  default: '0.5'
  hide: ${ 'none' if timing == 'beacon' else 'all' }
- id: beacon_port
  label: Beacon Port
  dtype: string
  default: ''
  hide: ${ 'part' if timing == 'beacon' else 'all' }
- id: share_lo
  label: Share LO (TwinRX)
  dtype: bool
  default: 'False'
  hide: ${ 'none' if share_lo else 'part' }
- id: stream_type
  label: Driver's Samples
  dtype: enum
  default: fc32
  options: [fc32, sc16]
  option_labels: [Complex float32, Complex int16]
  hide: part
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }

inputs:
- domain: message
  id: command
  optional: true

outputs:
- label: out
  dtype: complex
  vlen: ${int(antennas)}
- domain: message
  id: timing
  optional: true

asserts:
- ${1 <= int(antennas) <= 1024}
- ${sample_rate > 0}
- ${frequency >= 0}
- ${normalized_gain == 'False' or 0 <= gain <= 1}
- ${ arraysync.companion.check_schedule(timing, period, sample_rate, format) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.base_station(${address}, int(${antennas}), ${format},
        timing=${timing}, period=${period}, beacon_gain=${beacon_gain}, beacon_port=${beacon_port} or None,
        frequency=${frequency}, sample_rate=${sample_rate}, gain=${gain}, normalized_gain=${normalized_gain},
        clock=${clock} or None, port=${port} or None, subdev=${subdev} or None,
        share_lo=${share_lo}, stream_type="${stream_type}",
        calibration=${calibration} or None, array=arraysync.companion.make_array(${antennas}))
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})

documentation: |-
  A Radio Source on a USRP, for users on separate radios. It keeps their frame clock, so that their
  frames arrive within one cyclic prefix. Each user has a Radio Sink with the same Timing, Frame
  Period, frequency and sample rate.

  Timing: with beacon, it opens each period with a short burst, and needs no cable to the users.
  With pps, all stations count periods from a shared PPS or from GPS.

  Format: the ID of a Frame Format block, or else a preset or a file. It needs training symbols.

  Beacon Gain, Beacon Port: of the transmitter that sends the beacon, in the same unit as Gain.

  timing: a few times a second, each user's timing_error in samples, positive if late, and its
  cfo_hz. Add the error to that user's Advance.

  The other fields are the Radio Source's.

file_format: 1
