"""Minimum noise fraction (Green et al., 1988): neighbouring pixels share signal, but not noise."""
