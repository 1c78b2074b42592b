"""Blind offsets of users on interleaved carriers.

After Zhang and Yin, "Blind carrier frequency offset estimation for interleaved orthogonal frequency
division multiple access uplink with multi-antenna receiver: algorithms and performance analysis".
"""

from .receiver import InterleavedReceiver, InterleavedResult

__all__ = ["InterleavedReceiver", "InterleavedResult"]
