"""Channel models, front-end faults, and the emulator that applies them."""
