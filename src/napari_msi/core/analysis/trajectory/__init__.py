"""Gradual change along a curve."""

from .verb import Trajectory as Trajectory
from .verb import trace as trace
