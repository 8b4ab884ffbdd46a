"""Amounts from calibration standards."""
