"""Errors, progress, threads and scratch space: what every other layer needs."""
