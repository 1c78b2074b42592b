"""Recordings: SigMF, raw, NumPy and MATLAB files."""
