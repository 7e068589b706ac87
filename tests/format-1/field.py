"""The model of field.h5."""

import numpy as np

from nftpetsc import integral

field = integral.Field(
    grid=(6, 4),
    length=3.0,
    dt=0.02,
    time=0.2,
    populations=[integral.Population(firing=np.tanh, start=lambda x, y: x + y, noise=0.01)],
    connections=[integral.Connection(kernel=lambda x, y: np.exp(-x * x - y * y), speed=20.0)],
)
