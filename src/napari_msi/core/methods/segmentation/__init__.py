"""Regions: their axes, the evidence for them, the mixtures that draw them, and their tree."""
