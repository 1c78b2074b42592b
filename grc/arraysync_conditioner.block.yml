id: arraysync_conditioner
label: Conditioner
category: '[Array Sync]/Front End'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: '2'
- id: sample_rate
  label: Input Rate (Hz)
  dtype: real
  default: samp_rate
- id: signal_rate
  label: Signal Rate (Hz)
  dtype: real
  default: '0'
  hide: ${'none' if signal_rate else 'part'}
- id: shift
  label: Shift (Hz)
  dtype: real
  default: '0'
- id: mirror
  label: Mirror
  dtype: raw
  default: 'False'
  hide: ${'none' if mirror else 'part'}

inputs:
- label: in
  dtype: complex
  vlen: ${int(antennas)}

outputs:
- label: out
  dtype: complex
  vlen: ${int(antennas)}

asserts:
- ${1 <= int(antennas) <= 1024}
- ${sample_rate > 0}
- ${signal_rate == 0 or signal_rate / 16 <= sample_rate <= signal_rate * 1024}
- ${abs(shift) <= sample_rate / 2}
- ${isinstance(mirror, bool) or all(0 <= channel < int(antennas) for channel in mirror)}

templates:
  imports: from gnuradio import arraysync
  make: |-
    arraysync.blocks.conditioner(int(${antennas}), sample_rate=${sample_rate},
        signal_rate=(${signal_rate}) or None, shift=${shift}, mirror=${mirror})

documentation: |-
  Brings a stream to the waveform's own centre and sample rate. All antennas pass through the same
  oscillator and filter, so the phases between them are kept. Put it after the Calibrator and
  before the Frame Detector.

  Input Rate: the radio's or the recording's sample rate. An rx_rate tag replaces it.

  Signal Rate: the waveform's own sample rate, such as 20e6 for Wi-Fi. With 0 the rate is kept.

  Shift: how far the signal lies above the centre.

  Mirror: True if I and Q are swapped on all channels, or a list of channels such as [1, 3].

  Tags move with their samples, and rx_time, rx_freq and rx_rate are rewritten for the output.

file_format: 1
