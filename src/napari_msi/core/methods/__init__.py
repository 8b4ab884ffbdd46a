"""Estimators on plain arrays. They know nothing of pixels or files."""
