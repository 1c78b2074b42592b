"""OFDM synchronisation on antenna arrays. The GNU Radio blocks are in `arraysync.blocks`."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "InputError": "errors",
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
}


def __getattr__(name: str) -> Any:
    if name in ("blocks", "analysis"):
        return import_module(f".{name}", __name__)
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)
