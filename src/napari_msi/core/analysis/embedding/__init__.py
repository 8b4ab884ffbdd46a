"""Embeddings: every spectrum as a few numbers."""

from .verb import Embedding as Embedding
from .verb import embed as embed
