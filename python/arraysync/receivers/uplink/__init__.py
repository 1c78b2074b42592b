"""The multiuser uplink.

Equation numbers are those of Zhang, Gao, Jin and Lin, "Frequency Synchronization for Uplink
Massive MIMO Systems".
"""

from ..grid import UplinkResult
from .receiver import UplinkReceiver

__all__ = ["UplinkReceiver", "UplinkResult"]
