id: variable_arraysync_format
label: Frame Format
category: '[Array Sync]/Variables'
flags: [show_id, python]

parameters:
- id: source
  label: From
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field('source') }
  default: wifi
  hide: ${ 'none' if isinstance(source, str) else 'part' }
- id: users
  label: Users
  dtype: raw
  default: None
  hide: ${ 'part' if users is None else 'none' }
- id: training_symbols
  label: Training Symbols
  dtype: raw
  default: None
  hide: ${ 'part' if training_symbols is None else 'none' }
- id: data_symbols
  label: Data Symbols
  dtype: raw
  default: None
  hide: ${ 'part' if data_symbols is None else 'none' }
- id: modulation
  label: Modulation
  dtype: enum
  default: None
  options: [None, '"bpsk"', '"qpsk"', '"qam16"', '"qam64"', '"qam256"']
  option_labels: [Unchanged, BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
  hide: ${ 'part' if modulation == 'None' else 'none' }
- id: changes
  label: Other Changes
  dtype: raw
  default: '{}'
  hide: part

value: >-
  ${ arraysync.companion.named(id, arraysync.companion.make_format(
  source, users, training_symbols, data_symbols, eval(modulation), changes)) }

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    self.${id} = ${id} = arraysync.companion.make_format(
        ${source}, ${users}, ${training_symbols}, ${data_symbols}, ${modulation}, ${changes})

documentation: |-
  The waveform, described once. Enter this block's ID as the Format of the other blocks. They then
  get one port for each of its users.

  From: a preset (hst, uplink, interleaved, cfo-doa, mmwave or wifi), a JSON file, or an expression
  such as arraysync.FrameFormat.build(256, 32, data_symbols=20, guard=28, pilots=8). A relative
  path begins at the flowgraph's folder.

  Users, Training Symbols, Data Symbols and Modulation change a preset. None leaves it as it is.

  Other Changes: a dictionary, such as {"fft_len": 256, "cp_len": 32, "channel_taps": 16}.

  Other fields can use the format's attributes: with the ID fmt, fmt.frame_len or len(fmt.users).

file_format: 1
