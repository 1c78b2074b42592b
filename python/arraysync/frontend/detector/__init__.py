"""Finds frames in a stream of snapshots and cuts them out."""

from .detector import Detections, FrameDetector

__all__ = ["Detections", "FrameDetector"]
