id: arraysync_array_display
label: Array Display
category: '[Array Sync]/Instruments'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: array
  label: Array
  dtype: raw
  default: None
  hide: ${ 'part' if array is None else 'none' }
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if array is None else 'all' }
- id: users
  label: Constellations
  dtype: int
  default: '1'
- id: history
  label: History (points)
  dtype: int
  default: '300'
  hide: part
- id: update_time
  label: Update Period (s)
  dtype: real
  default: '0.1'
  hide: part
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- label: frames
  dtype: complex
  vlen: ${antennas}
- label: user
  dtype: complex
  multiplicity: ${users}
  hide: ${users == 0}
- domain: message
  id: estimates
  optional: true

asserts:
- ${1 <= antennas <= 1024}
- ${array is None or array.antennas == antennas}
- ${spacing >= 0}
- ${0 <= users <= 64}
- ${2 <= history <= 100000}
- ${update_time >= 0.01}

templates:
  imports: from gnuradio import arraysync
  make: |-
    <% win = 'self._%s_win' % id %>\
    arraysync.blocks.array_display(
        ${array} or (arraysync.LinearArray(${antennas}, ${spacing}) if ${spacing} else ${antennas}),
        users=${users}, history=${history}, update_time=${update_time}, length_tag=${length_tag})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows any receiver at work: offsets over time, the angle spectrum with each user marked, and one
  constellation a user. It draws only the newest data, so a slow screen never holds up the receiver.
  Generate Options must be QT GUI.

  Array: None for a uniform line of this spacing. For any other, enter
  arraysync.Array.circular(5, radius=0.3), arraysync.Array.rectangular(2, 4) or
  arraysync.Array.load("FILE.json"), with as many antennas.

  frames: the stream that feeds the receiver.
  user: the receiver's symbol outputs. Set Constellations to how many you connect, or to 0.
  estimates: the receiver's estimates.

  Spacing: 0 where the channels are no calibrated array, such as the RF chains of a hybrid
  array. Each channel's level is then shown in place of the angle spectrum.

  History: points in the offset plot. There is one a frame, or fewer when frames come quickly.

  GUI Hint: [tab_id@tab_index]: [row, col, row_span, col_span], both parts optional.

file_format: 1
