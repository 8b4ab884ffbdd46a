"""Sections, studies and features. Each folder imports only from those before it: pixels, readers,
sections, features, extraction.
"""
