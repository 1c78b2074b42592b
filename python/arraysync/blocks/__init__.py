"""The GNU Radio blocks. They adapt streams, tags and messages, and hold no signal processing."""

from .._exports import lazy_exports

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
    "conditioner": "condition",
    "packet_transmitter": "packet",
    "packet_receiver": "packet",
    "wifi_receiver": "wifi",
    "gr_ofdm_receiver": "gr_ofdm",
    "nr_pusch_transmitter": "nr_pusch",
    "nr_pusch_receiver": "nr_pusch",
    "recording_source": "replay",
    "recording_sink": "record",
    "estimate_publisher": "publish",
    "calibrator": "calibrate",
    "array_display": "display",
    "radio_source": "radio.source",
    "radio_sink": "radio.sink",
    "base_station": "radio.base_station",
    "usrp_source": "radio.source",
    "tune_together": "radio.uhd",
    "training_transmitter": "training",
    "compressive_estimator": "compressive",
}

__all__, __dir__, __getattr__ = lazy_exports(__name__, _EXPORTS)
