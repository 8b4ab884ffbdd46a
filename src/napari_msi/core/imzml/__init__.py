"""The imzML format: header, spectrum index, array decoding and writing."""
