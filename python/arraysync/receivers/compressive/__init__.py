"""The whole MIMO channel from a sweep of beamformed ones.

After section V-D of J. Rodríguez-Fernández, "Broadband Synchronization and Compressive Channel
Estimation for Hybrid mmWave MIMO Systems".
"""

from .beams import spectral_efficiency
from .estimator import ChannelEstimate, CompressiveEstimator
from .sweeps import SweepReceiver

__all__ = ["ChannelEstimate", "CompressiveEstimator", "SweepReceiver", "spectral_efficiency"]
