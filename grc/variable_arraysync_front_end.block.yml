id: variable_arraysync_front_end
label: Front-End Faults
category: '[Array Sync]/Emulation'
flags: [show_id, python]

parameters:
- id: delay
  label: Delay (samples)
  dtype: raw
  default: '0'
  hide: ${'part' if delay == 0 else 'none'}
- id: clock_ppm
  label: Clock Offset (ppm)
  dtype: real
  default: '0'
  hide: ${'part' if clock_ppm == 0 else 'none'}
- id: gain_db
  label: Gain (dB)
  dtype: raw
  default: '0'
  hide: ${'part' if gain_db == 0 else 'none'}
- id: phase_deg
  label: Phase (degrees)
  dtype: raw
  default: '0'
  hide: ${'part' if phase_deg == 0 else 'none'}
- id: iq_gain_db
  label: IQ Gain (dB)
  dtype: raw
  default: '0'
  hide: ${'part' if iq_gain_db == 0 else 'none'}
- id: iq_phase_deg
  label: IQ Phase (degrees)
  dtype: raw
  default: '0'
  hide: ${'part' if iq_phase_deg == 0 else 'none'}
- id: dc_dbc
  label: DC Offset (dBc)
  dtype: raw
  default: 'None'
  hide: ${'part' if dc_dbc is None else 'none'}
- id: clip
  label: Clipping Level
  dtype: raw
  default: 'None'
  hide: ${'part' if clip is None else 'none'}
- id: dead_antennas
  label: Dead Antennas
  dtype: raw
  default: '[]'
  hide: ${'part' if not dead_antennas else 'none'}
- id: drops
  label: Drops (first, count)
  dtype: raw
  default: '[]'
  hide: ${'part' if not drops else 'none'}
- id: drop_period
  label: Drop Period (samples)
  dtype: raw
  default: 'None'
  hide: ${'part' if drop_period is None else 'none'}

value: >-
  ${ arraysync.companion.named(id,
  arraysync.FrontEnd(delay=delay, clock_ppm=clock_ppm, gain_db=gain_db,
  phase_deg=phase_deg, iq_gain_db=iq_gain_db, iq_phase_deg=iq_phase_deg,
  dc_dbc=dc_dbc, clip=clip, dead_antennas=dead_antennas,
  drops=drops, drop_period=drop_period)) }

asserts:
- ${abs(clock_ppm) <= 10000}
- ${clip is None or clip > 0}

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.FrontEnd(
        delay=${delay}, clock_ppm=${clock_ppm}, gain_db=${gain_db},
        phase_deg=${phase_deg}, iq_gain_db=${iq_gain_db}, iq_phase_deg=${iq_phase_deg},
        dc_dbc=${dc_dbc}, clip=${clip}, dead_antennas=${dead_antennas},
        drops=${drops}, drop_period=${drop_period})
  # Quoted names: Companion would rewrite a keyword that is also the name of a variable.
  callbacks:
  - >-
    self.set_${id}(arraysync.FrontEnd(**{
    'delay': ${delay}, 'clock_ppm': ${clock_ppm}, 'gain_db': ${gain_db},
    'phase_deg': ${phase_deg}, 'iq_gain_db': ${iq_gain_db}, 'iq_phase_deg': ${iq_phase_deg},
    'dc_dbc': ${dc_dbc}, 'clip': ${clip}, 'dead_antennas': ${dead_antennas},
    'drops': ${drops}, 'drop_period': ${drop_period} }))

documentation: |-
  The faults of a multichannel radio. Enter this block's ID as the Channel Emulator's front end.

  Delay, Gain, Phase, IQ Gain and IQ Phase: one number, or a list with one for each antenna.

  Clock Offset: positive if the receiver samples too fast.

  DC Offset: its power over that of a unit-power user. Clipping Level: the largest I or Q.

  Dead Antennas: a list of indices, from 0. They give zeros.

  Drops: lost samples, such as [(5000, 200)], which repeat if there is a period. The next sample
  gets an rx_time tag, as after a USRP's overflow.

file_format: 1
