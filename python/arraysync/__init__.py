"""OFDM synchronisation on antenna arrays. The GNU Radio blocks are in `arraysync.blocks`."""

from ._exports import lazy_exports

__version__ = "0.2.0"

_EXPORTS = {
    "InputError": "errors",
    "Array": "geometry",
    "LinearArray": "geometry",
    "FrameFormat": "waveform.format",
    "Transmitter": "waveform.transmitter",
    "Emulator": "channel.emulator",
    "FrontEnd": "channel.front_end",
    "JakesModel": "channel.jakes",
    "OneRingModel": "channel.one_ring",
    "MultipathModel": "channel.multipath",
    "ClusterModel": "channel.clusters",
    "HybridModel": "channel.hybrid",
    "PhaseNoise": "channel.phase_noise",
    "Calibration": "frontend.calibration",
    "FrameDetector": "frontend.detector",
    "Conditioner": "frontend.conditioner",
    "Beamformer": "frontend.beamformer",
    "OffsetCompensator": "frontend.compensator",
    "Recording": "recording.reader",
    "Result": "receivers.result",
    "HstReceiver": "receivers.hst",
    "UplinkReceiver": "receivers.uplink",
    "InterleavedReceiver": "receivers.interleaved",
    "CfoDoaReceiver": "receivers.cfo_doa",
    "MmwaveReceiver": "receivers.mmwave",
    "TrainingSchedule": "waveform.schedule",
    "CompressiveEstimator": "receivers.compressive",
    "SweepReceiver": "receivers.compressive",
    "analysis": "",
    "blocks": "",
    "companion": "",
    "links": "",
    "papers": "",
    "waveform": "",
}

__all__, __dir__, __getattr__ = lazy_exports(__name__, _EXPORTS)
