id: arraysync_array_display
label: Array Display
category: '[Array Sync]/Instruments'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '4'
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if isinstance(antennas, (int, float)) else 'all' }
- id: users
  label: Users
  dtype: raw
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
  vlen: ${int(antennas)}
- label: user
  dtype: complex
  multiplicity: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.count_users(users) }
  hide: ${users == 0}
- domain: message
  id: estimates
  optional: true
- label: samples
  dtype: complex
  vlen: ${int(antennas)}
  optional: true

asserts:
- ${1 <= int(antennas) <= 1024}
- ${spacing >= 0}
- ${hasattr(users, 'users') or 0 <= users <= 64}
- ${2 <= history <= 100000}
- ${update_time >= 0.01}

templates:
  imports: from gnuradio import arraysync
  make: |-
    <% win = 'self._%s_win' % id %>\
    arraysync.blocks.array_display(
        arraysync.companion.make_array(${antennas}, ${spacing}) if ${spacing} else ${antennas},
        users=${users}, history=${history}, update_time=${update_time}, length_tag=${length_tag})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows any receiver at work: offsets over time, the angle spectrum with each user marked, and one
  constellation per user. It draws only the newest data, so a slow screen never holds up the receiver.
  Generate Options must be QT GUI.

  Antennas: the ID of an Antenna Array block, or the number of antennas on a uniform line.

  Users: the ID of a Frame Format block, or the number of constellations, which may be 0.

  frames: the stream that feeds the receiver.
  user: the receiver's symbol outputs.
  samples: the Frame Detector's input. While there are no frames, its spectrum, levels and
  directions are shown instead.
  estimates: the receiver's estimates. Connect a Compressive Channel Estimator too, to see its paths.

  Spacing: 0 where the channels are no calibrated array, such as the RF chains of a hybrid
  array. Each channel's level is then shown in place of the angle spectrum.

  History: points in the offset plot. There is one per frame, or fewer when frames come quickly.

  GUI Hint: [tab_id@tab_index]: [row, col, row_span, col_span], both parts optional.

file_format: 1
