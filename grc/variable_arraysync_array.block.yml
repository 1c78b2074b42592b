id: variable_arraysync_array
label: Antenna Array
category: '[Array Sync]/Variables'
flags: [show_id, python]

parameters:
- id: shape
  label: Shape
  dtype: enum
  default: line
  options: [line, circle, rectangle, positions, file]
  option_labels: [Uniform line, Circle, Rectangle, Any positions, From a file]
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
  hide: ${ 'none' if shape in ('line', 'circle') else 'all' }
- id: rows
  label: Rows
  dtype: int
  default: '2'
  hide: ${ 'none' if shape == 'rectangle' else 'all' }
- id: columns
  label: Columns
  dtype: int
  default: '2'
  hide: ${ 'none' if shape == 'rectangle' else 'all' }
- id: spacing
  label: Spacing (λ)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if shape in ('line', 'rectangle') else 'all' }
- id: radius
  label: Radius (λ)
  dtype: real
  default: '0.35'
  hide: ${ 'none' if shape == 'circle' else 'all' }
- id: positions
  label: Positions (λ)
  dtype: raw
  default: '[[0, 0], [0.5, 0], [0, 0.5]]'
  hide: ${ 'part' if shape == 'positions' else 'all' }
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if shape == 'file' else 'all' }
- id: subarrays
  label: Subarrays
  dtype: int
  default: '1'
  hide: ${ 'all' if shape == 'file' else 'part' if subarrays == 1 else 'none' }

value: >-
  ${ arraysync.companion.named(id, arraysync.companion.make_array(
  arraysync.LinearArray(antennas, spacing, subarrays) if shape == 'line' else
  arraysync.Array.circular(antennas, radius, subarrays) if shape == 'circle' else
  arraysync.Array.rectangular(rows, columns, spacing, subarrays) if shape == 'rectangle' else
  arraysync.Array(positions, subarrays) if shape == 'positions' else path)) }

templates:
  imports: from gnuradio import arraysync
  var_make: |-
    % if shape == 'line':
    self.${id} = ${id} = arraysync.LinearArray(${antennas}, ${spacing}, ${subarrays})
    % elif shape == 'circle':
    self.${id} = ${id} = arraysync.Array.circular(${antennas}, ${radius}, ${subarrays})
    % elif shape == 'rectangle':
    self.${id} = ${id} = arraysync.Array.rectangular(${rows}, ${columns}, ${spacing}, ${subarrays})
    % elif shape == 'positions':
    self.${id} = ${id} = arraysync.Array(${positions}, ${subarrays})
    % else:
    self.${id} = ${id} = arraysync.Array.load(${path})
    % endif

documentation: |-
  Where the antennas stand, described once. Enter this block's ID as the Antennas of the other
  blocks. For a stock block's Vector Length, enter int(ID).

  Lengths are in wavelengths (λ), and directions in degrees anticlockwise from the x axis.

  A line runs along x, so that broadside is 90 degrees. A circle is numbered anticlockwise from
  the x axis. A rectangle is numbered row by row, and its rows run along x.

  Positions: one [x, y] for each antenna. File: JSON with these positions, as --array takes it.

  Subarrays: equal parts of the array whose gain and phase against each other are unknown.

file_format: 1
