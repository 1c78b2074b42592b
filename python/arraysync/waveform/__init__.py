"""What is sent: the frame format, its presets, constellations and the transmitter."""

from .design import pseudo_random, spread_pilots, used_carriers, zadoff_chu

__all__ = ["pseudo_random", "spread_pilots", "used_carriers", "zadoff_chu"]
