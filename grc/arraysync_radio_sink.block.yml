id: arraysync_radio_sink
label: Radio Sink
category: '[Array Sync]/Radios'
flags: [python, throttle]

parameters:
- id: address
  label: Address
  dtype: string
  default: ''
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part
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
  default: '0.3'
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
  default: ''
  options: ['', beacon, pps]
  option_labels: [Untimed, beacon, pps]
- id: period
  label: Frame Period (s)
  dtype: real
  default: '0.01'
  hide: ${ 'none' if timing else 'all' }
- id: advance
  label: Advance (samples)
  dtype: real
  default: '0'
  hide: ${ 'none' if timing else 'all' }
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
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: ${ 'part' if timing else 'all' }

inputs:
- label: in
  dtype: complex
  multiplicity: ${channels}
- domain: message
  id: command
  optional: true

asserts:
- ${1 <= channels <= (1 if timing else 1024)}
- ${sample_rate > 0}
- ${frequency >= 0}
- ${normalized_gain == 'False' or 0 <= gain <= 1}
- ${ not timing or arraysync.companion.check_schedule(timing, period, sample_rate) }

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.radio_sink(${address}, ${channels},
        frequency=${frequency}, sample_rate=${sample_rate}, gain=${gain}, normalized_gain=${normalized_gain},
        clock=${clock} or None, port=${port} or None, subdev=${subdev} or None,
        timing=${timing} or None, period=${period}, beacon_gain=${beacon_gain}, beacon_port=${beacon_port} or None,
        advance=(${advance}) if ${timing} else 0, length_tag=${length_tag})
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})
  - set_advance((${advance}) if ${timing} else 0)

documentation: |-
  Transmits from a USRP or a SoapySDR radio. Keep amplitudes below 1: give a transmitter block about
  -15 dB. Use a cable with an attenuator, or a band where you may transmit.

  Timing: untimed, samples leave as they come, on any number of channels. With beacon or pps, a USRP
  is one user of a Base Station. It sends one burst under the Length Tag in each Frame Period, and
  takes the error of its own carrier out.

  Advance: send this much earlier, to make up for distance. The Base Station reports how much.

  Beacon Gain, Beacon Port: of the receiver that hears the beacon, in the same unit as Gain.

  command: a dictionary with freq, gain or advance.

  The other fields are the Radio Source's.

file_format: 1
