"""Users' spreadsheets: designs, samples, m/z lists and peak tables."""
