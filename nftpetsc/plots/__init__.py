"""Matplotlib figures of reports and recordings. They need no display.

Each function takes a result or its path, and returns a new figure, or draws `into` a subfigure.
"""

from nftpetsc.plots.branches import bifurcation_diagram, curves, neutral_curve
from nftpetsc.plots.overview import overview
from nftpetsc.plots.sheets import eigenmode, snapshots, state
from nftpetsc.plots.signals import spectrogram, spectrum, traces
from nftpetsc.plots.stability import eigenvalues, growth_rates, multipliers

__all__ = [
    "bifurcation_diagram",
    "curves",
    "eigenmode",
    "eigenvalues",
    "growth_rates",
    "multipliers",
    "neutral_curve",
    "overview",
    "snapshots",
    "spectrogram",
    "spectrum",
    "state",
    "traces",
]
