"""Image registration. Coordinates are rows and columns, and are integers at pixel centres."""
