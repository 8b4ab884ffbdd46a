"""Defaults that Python, the forms and the flags share. Reading them loads no library."""

PPM = 10.0
MAX_DRIFT_PPM = 100.0
NORMALIZATIONS = ("tic", "rms", "median", None)
LARGEST_PANEL = 6  # ions; so few are a targeted panel, which cannot normalise itself
SPECTRUM_KINDS = ("profile", "centroid", "table")
TRANSFORMS = ("log", "logistic", "none")
TRANSFORM = "log"
METHODS = ("vae", "pca", "vae-paper")
N_COMPONENTS = 3
N_SOURCES = 6
N_RUNS = 800
BASES = ("ions", "embedding")
SMOOTHING = 1.0
ALPHA = 0.05
SEED = 0
FDR = 0.1
DPI = 300
LEAST_PATCH = 5  # pixels; despeckling removes smaller patches
