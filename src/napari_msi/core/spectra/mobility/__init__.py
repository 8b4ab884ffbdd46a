"""Ions in the plane of m/z and ion mobility, which is always 1/K0 in V·s/cm²."""
