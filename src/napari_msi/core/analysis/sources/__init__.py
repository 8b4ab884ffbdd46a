"""Overlapping sources."""

from .verb import Sources as Sources
from .verb import unmix as unmix
