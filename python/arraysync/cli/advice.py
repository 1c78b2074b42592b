"""What a command says when it finds nothing."""

import argparse

from ..waveform.format import FrameFormat
from .source import Source


def advice(arguments: argparse.Namespace, source: Source, fmt: FrameFormat | None = None) -> str:
    """The words that follow "no frame found; "."""
    return "'arraysync inspect', with the same source and format, looks for the cause"
