"""Power spectra, estimated from recordings or predicted by linear theory."""
