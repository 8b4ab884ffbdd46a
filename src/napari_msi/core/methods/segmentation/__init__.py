"""Regions: their axes, the search and its repeats, the mixtures that draw them, and their tree."""
