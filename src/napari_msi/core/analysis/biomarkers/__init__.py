"""Tests of spectra against a design."""

from .verb import Biomarkers as Biomarkers
from .verb import find_biomarkers as find_biomarkers
