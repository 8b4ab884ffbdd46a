"""Several samples on one slide, as a study."""
