"""What a section reads its spectra through."""
