"""Bounds, Monte Carlo experiments and plots."""

from ..receivers.hst.diagnostics import beam_shifts
from . import bounds
from .unsynchronised import unsynchronised_symbols

__all__ = ["beam_shifts", "bounds", "unsynchronised_symbols"]
