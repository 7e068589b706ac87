"""The periodic sheet: its grid, its parts on the ranks, and its Fourier modes."""
