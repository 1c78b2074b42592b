"""Finds frames in a stream of snapshots and cuts them out."""

from .detector import Detections, FrameDetector, remaining_cfo

__all__ = ["Detections", "FrameDetector", "remaining_cfo"]
