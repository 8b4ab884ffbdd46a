"""Which ions differ between groups of subjects."""
