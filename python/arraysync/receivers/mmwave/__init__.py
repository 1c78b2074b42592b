"""Offset, phase noise and channel on receive chains that share an oscillator.

After J. Rodríguez-Fernández, "Broadband Synchronization and Compressive Channel Estimation for
Hybrid mmWave MIMO Systems". Equation numbers are that paper's.
"""

from .receiver import MmwaveReceiver, MmwaveResult

__all__ = ["MmwaveReceiver", "MmwaveResult"]
