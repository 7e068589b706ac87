"""Activity spreads from a stimulus at the centre, behind a front that moves at the axons' speed.

After Nichols and Hutt (2015), with the input of their 2014 poster, and the kernel without the
cell's area. It is stated as functions of position, so each rank builds only its own part. It takes
a few seconds:

    nftpetsc simulate examples/spreading.py --set c=5 -o spreading.h5
"""

import numpy as np

from nftpetsc.integral import Connection, Field, Population

c = 10.0
side = 10.0


def stimulus(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.exp(-(x**2 + y**2) / 0.04) / (0.04 * np.pi)


def hexagonal(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    angles = np.pi / 3 * np.arange(3)
    waves = sum(np.cos(10 * np.pi / side * (x * np.cos(t) + y * np.sin(t))) for t in angles)
    return 0.1 * waves * np.exp(-np.hypot(x, y) / 10)


def firing(v: np.ndarray) -> np.ndarray:
    return 2 / (1 + np.exp(-5.5 * (v - 3)))


model = Field(
    grid=256,
    length=side,
    dt=0.004,
    time=1.0,
    populations=[Population(firing=firing, gamma=1.0, eta=0.35, input=stimulus, start=2.0)],
    connections=[Connection(kernel=hexagonal, speed=c)],
)
