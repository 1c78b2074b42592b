"""The multiuser uplink.

Equation numbers are those of Zhang, Gao, Jin and Lin, "Frequency Synchronization for Uplink
Massive MIMO Systems".
"""

from .receiver import UplinkReceiver, UplinkResult

__all__ = ["UplinkReceiver", "UplinkResult"]
