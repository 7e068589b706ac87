"""The requests of the results in format-2, which have edges or a surface."""

import numpy as np

from helpers import ROOT
from nftpetsc import Model, laplacian
from nftpetsc.geometry.mesh import Mesh

STORED = ROOT / "tests" / "format-2"
EDGES = {"grid": (6, 4), "length": (7.0, 5.0), "edges": ("no-flux", "periodic")}


def model():
    """The Brusselator. Mode κ has a Turing point at B = (1 + κ)·(1 + 1/2κ), or `turing(κ)`."""
    made = Model("brusselator", grid=4, length=7.0, length_unit="cm")
    b, u, v = made.parameter("B", 2.5), made.field("u", guess=2.0), made.field("v", guess=1.0)
    a = made.parameter("A", 2.0)
    made.equation(u, a - (b + 1) * u + u**2 * v + laplacian(u))
    made.equation(v, b * u - u**2 * v + 8 * laplacian(v))
    return made


def turing(kappa):
    return (1 + kappa) * (1 + 1 / (2 * kappa))


def surface():
    """Of 42 vertices, in mm and without symmetry. Its cap is masked."""
    ball = Mesh.sphere(22.0, 42)
    vertices = (ball.vertices + 1.5 * np.sin(np.arange(126.0) ** 2).reshape(42, 3)) * (0.8, 1.3, 1)
    return {"surface": (vertices, ball.triangles), "mask": vertices[:, 2] < 17}


def simulation(name):
    """The keywords of `simulate`. The stored run ends at half the time."""
    on_surface = name == "surface-recording.h5"
    shape = (42,) if on_surface else (4, 6)
    waves = np.sin(np.arange(3.0 * np.prod(shape))).reshape(3, *shape)
    return (surface() if on_surface else EDGES) | {
        "time": 4.0,
        "dt": 0.01,
        "interval": 0.05,
        "fields": "all",
        "kicks": {3 if on_surface else (1, 1): 0.5},
        "noise": {"B": 0.1},
        "noise_interval": 0.01,
        "values": {"A": 2 + 0.1 * waves[0]},
        "sensors": waves,
    }


def continuation(name):
    """The arguments and keywords of `follow_equilibria`."""
    keywords = (surface() if "surface" in name else EDGES) | {"eigenvalues": 3, "max_step": 0.5}
    if "map" in name:
        keywords["values"] = {"A": 2 + 0.02 * np.sin(np.arange(42.0))}
    return (model(), "B", 2.8, 3.0), keywords
