"""Putative names for ions."""
