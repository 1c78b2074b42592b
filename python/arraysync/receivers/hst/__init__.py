"""Doppler and oscillator offset on a moving array.

After Ge, Zhang, Gao and Minn, "Angle-Domain Approach for Parameter Estimation in High-Mobility OFDM
with Fully/Partly Calibrated Massive ULA". Equation numbers in this package are that paper's.
"""

from .receiver import HstReceiver, HstResult

__all__ = ["HstReceiver", "HstResult"]
