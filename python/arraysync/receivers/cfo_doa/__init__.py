"""Blind offsets and directions of users on any carriers.

After Zhang, Yin and Gao, "Joint CFO and DOA estimation for multiuser OFDMA uplink".
"""

from .receiver import CfoDoaReceiver, CfoDoaResult

__all__ = ["CfoDoaReceiver", "CfoDoaResult"]
