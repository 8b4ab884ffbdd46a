"""Bruker's timsTOF runs: TSF, and TDF with ion mobility."""
