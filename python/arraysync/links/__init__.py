"""Links turn samples into checked packets, on the shared grid, detector and back end."""

from .._exports import lazy_exports

_EXPORTS = {
    "Link": "base",
    "Packet": "base",
    "PacketTransmitter": "packet",
    "PacketLink": "packet",
    "packet_format": "packet",
    "NrPuschLink": "nr_pusch.link",
    "NrPuschTransmitter": "nr_pusch.transmitter",
    "WifiLink": "wifi",
    "GrOfdmLink": "gr_ofdm",
}

__all__, __dir__, __getattr__ = lazy_exports(__name__, _EXPORTS)
