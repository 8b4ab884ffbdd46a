"""Gradual change along a curve."""

from .result import Trajectory as Trajectory
from .verb import trace as trace
