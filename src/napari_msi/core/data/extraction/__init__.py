"""From a section or a study to its features."""
