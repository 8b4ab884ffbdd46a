"""Learning classes from labelled rows, and judging that on groups that were held out."""
