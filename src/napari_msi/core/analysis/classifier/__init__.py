"""Classifiers: tissue classes that are taught, and validated on groups that were held out."""
