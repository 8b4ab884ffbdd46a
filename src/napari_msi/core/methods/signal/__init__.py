"""Telling signal from noise: pixels that touch share the first, and not the second."""
