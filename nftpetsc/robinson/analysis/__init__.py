"""Networks in continuous time: steady states, roots, orbits, spectra and implicit steps."""
