"""Formulas, ions and their isotopes, and the molecules that we ship."""
