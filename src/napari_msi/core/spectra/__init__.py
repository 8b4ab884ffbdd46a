"""Peaks, m/z axes, baselines and normalisation, on plain arrays."""
