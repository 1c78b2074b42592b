"""What is sent: the frame format, its presets, constellations and the transmitter."""
