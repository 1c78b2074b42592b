id: arraysync_frame_detector
label: Frame Detector
category: '[Array Sync]/Front End'
flags: [python]

parameters:
- id: format
  label: Format
  dtype: ${ __import__('gnuradio.arraysync.companion').arraysync.companion.format_field() }
  default: hst
- id: antennas
  label: Antennas
  dtype: raw
  default: '64'
- id: timing
  label: Timing
  dtype: enum
  default: search
  options: [search, fixed]
  option_labels: [Search, Fixed start and period]
- id: max_cfo
  label: Max Offset (spacings)
  dtype: real
  default: '0.5'
  hide: ${'none' if timing == 'search' else 'all'}
- id: false_alarm_rate
  label: False Alarms (per sample)
  dtype: real
  default: 1e-10
  hide: ${'part' if timing == 'search' else 'all'}
- id: track
  label: Track Across Frames
  dtype: bool
  default: 'False'
  hide: ${'part' if timing == 'search' else 'all'}
- id: start
  label: Start (samples)
  dtype: int
  default: '0'
  hide: ${'none' if timing == 'fixed' else 'all'}
- id: period
  label: Period (samples)
  dtype: int
  default: '0'
  hide: ${'none' if timing == 'fixed' else 'all'}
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
- label: in
  dtype: complex
  vlen: ${int(antennas)}

outputs:
- label: frames
  dtype: complex
  vlen: ${int(antennas)}

asserts:
- ${1 <= int(antennas) <= 1024}
- ${0 <= max_cfo <= 64}
- ${1e-30 <= false_alarm_rate <= 1e-3}
- ${start >= 0 and period >= 0}
- ${sample_rate > 0}
- '${ arraysync.companion.check(lambda: arraysync.FrameDetector(format, int(antennas), **(dict(start=start, period=period or None) if timing == "fixed" else {}))) }'

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.frame_detector(${format}, int(${antennas}),
    % if timing == 'fixed':
        start=${start}, period=${period} or None,
    % else:
        max_cfo=${max_cfo}, false_alarm_rate=${false_alarm_rate}, track=${track},
    % endif
        sample_rate=${sample_rate}, length_tag=${length_tag})

documentation: |-
  Finds frames on all antennas together, removes the DC offset, and passes each frame to a receiver
  under a length tag. It searches for the format's training, pilots or preamble, or, where there
  are too few, for the cyclic prefix.

  Format: the ID of a Frame Format block, or else a preset or a file.

  Max Offset: the frequency offset to search, in subcarrier spacings. Beyond 0.5, the coarse
  offset is removed from the frame and given in the tag removed_cfo, and the search is slower.

  Period: 0 for frames that follow each other without a gap.

  False Alarms: the chance that a sample of noise starts a frame. Times the sample rate, it is the
  number of false frames a second. Raise it to find weaker frames.

  Track Across Frames: for a link with a steady period. Each frame is checked where it is due, and
  sought only if that fails, which saves time.

  Sample Rate: advances rx_time to each frame when the source sends no rx_rate tag.

  Each frame is tagged with frame_start, frame_cut and dropped_frames, and with rx_time, rx_freq,
  rx_rate and calibration_stale where they came from upstream. A frame that spans a new rx_time or
  rx_freq tag is dropped and counted.

file_format: 1
