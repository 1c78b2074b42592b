"""Bounds, Monte Carlo experiments and plots."""
