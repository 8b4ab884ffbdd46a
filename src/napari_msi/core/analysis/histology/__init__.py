"""A stain laid over a section, with the outlines that were drawn on it."""
