"""Sections, studies and features, and how each is opened or simulated."""
