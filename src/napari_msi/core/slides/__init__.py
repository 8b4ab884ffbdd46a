"""What pathologists bring: scans of stained slides, and outlines in GeoJSON."""
