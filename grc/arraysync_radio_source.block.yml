id: arraysync_radio_source
label: Radio Source
category: '[Array Sync]/Radios'
flags: [python, throttle]

parameters:
- id: address
  label: Address
  dtype: string
  default: ''
- id: antennas
  label: Antennas
  dtype: raw
  default: '2'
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

asserts:
- ${1 <= int(antennas) <= 1024}
- ${sample_rate > 0}
- ${frequency >= 0}
- ${normalized_gain == 'False' or 0 <= gain <= 1}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.radio_source(${address}, int(${antennas}),
        frequency=${frequency}, sample_rate=${sample_rate}, gain=${gain}, normalized_gain=${normalized_gain},
        clock=${clock} or None, port=${port} or None, subdev=${subdev} or None,
        share_lo=${share_lo}, stream_type="${stream_type}",
        calibration=${calibration} or None, array=arraysync.companion.make_array(${antennas}))
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})

documentation: |-
  A USRP or a SoapySDR radio as one array: it sets the clocks and the time of any number of boards,
  tunes all channels together, and gives snapshots. A radio that stalls or is lost ends the stream,
  and the log says why.

  Address: UHD's, such as addr=192.168.10.2 or addr0=...,addr1=..., or soapy: and SoapySDR's, such
  as soapy:driver=lime.

  Antennas: the ID of an Antenna Array block, or the number of channels.

  Clock and PPS: external for several boards, which need both from one source.

  Antenna Port, Subdevices: the driver's names, such as RX2 and A:0 B:0.

  Driver's Samples: int16 is faster, and for USRPs only. The output is complex float32 either way.

  Calibration: a file from arraysync calibrate. It is applied in the pass that joins the channels.
  To calibrate while the flowgraph runs, add a Calibrator instead.

  command: a dictionary with freq or gain. Like a slider, it reaches all channels and is tagged.

file_format: 1
