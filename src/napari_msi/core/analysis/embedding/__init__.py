"""Embeddings: every spectrum as a few numbers."""

from .result import Embedding as Embedding
from .verb import embed as embed
