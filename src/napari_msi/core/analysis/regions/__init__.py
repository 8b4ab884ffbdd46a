"""Regions of like spectra."""

from .verb import Regions as Regions
from .verb import segment as segment
