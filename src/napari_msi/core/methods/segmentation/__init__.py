"""Gaussian mixtures, and their smoothing in space."""
