"""Sections and studies, and how they are opened."""
