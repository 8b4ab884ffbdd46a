"""The quality of runs."""
