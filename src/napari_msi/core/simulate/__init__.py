"""Simulated sections and studies, with their truth."""
