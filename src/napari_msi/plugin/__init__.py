"""The napari plugin: reader, samples, layers and panels."""
