"""Each ion against the distance from a region, an outline or a line."""
