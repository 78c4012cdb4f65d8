"""Loads: models of the stress ranges that grow a crack, of the extreme stress, and of spectra and random processes."""
