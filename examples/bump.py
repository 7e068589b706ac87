"""A bump that holds itself up, by near excitation and far inhibition, with no input.

When the inhibition travels more slowly, it comes late, and the bump starts to breathe. This
finds the speed at which it does, in about six seconds:

    nftpetsc continue examples/bump.py --parameter c --to 1.2 --max-step 1 -o bump.h5
"""

import numpy as np

from nftpetsc import integral

c = 1.5
steepness, threshold = 3.0, 1.0
excitation, inhibition = 12.0, 14.0


def firing(v: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-steepness * (v - threshold)))


def gaussian(x: np.ndarray, y: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-(x**2 + y**2) / width**2) / (np.pi * width**2)


field = integral.Field(
    grid=32,
    length=8.0,
    dt=0.02,
    time=30.0,
    populations=[integral.Population(firing=firing, start=lambda x, y: 12 * gaussian(x, y, 1.2))],
    connections=[
        integral.Connection(kernel=lambda x, y: excitation * gaussian(x, y, 1.0)),
        integral.Connection(kernel=lambda x, y: -inhibition * gaussian(x, y, 2.0), speed=c),
    ],
)
