"""The GNU Radio blocks. They adapt streams, tags and messages, and hold no signal processing."""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "constellation": "decoding",
    "hst_receiver": "receivers",
    "uplink_receiver": "receivers",
    "interleaved_receiver": "receivers",
    "cfo_doa_receiver": "receivers",
    "mmwave_receiver": "receivers",
    "transmitter": "transmit",
    "channel_emulator": "emulate",
    "beamformer": "beams",
    "offset_compensator": "beams",
    "frame_detector": "detect",
    "recording_source": "replay",
    "recording_sink": "record",
    "estimate_publisher": "publish",
    "calibrator": "calibrate",
    "array_display": "display",
    "usrp_source": "usrp",
    "tune_together": "usrp",
    "training_transmitter": "training",
    "compressive_estimator": "compressive",
}


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)
