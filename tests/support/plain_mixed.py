"""A model with convolutions, point delays and diffusion, and the same in dense matrices."""

from dataclasses import dataclass

import numpy as np
import sympy

from nftpetsc import Model, convolve, delay, distance, laplacian
from nftpetsc.geometry.mesh import Mesh
from plain_edges import laplacian_matrix
from plain_fields import folded_paper
from plain_surface import dense_laplacian

GRID, LENGTH = (4, 3), (3.0, 2.0)
DEFAULTS = {"p": 1.0, "gain": 2.0, "c": 2.0, "inner": 0.3, "tau": 0.45, "D": 0.05, "drive": 1.0}


def mixed_model(diffuses=True):
    model = Model("mixed", grid=GRID, length=LENGTH)
    p, gain, c, inner, tau, D, drive = (model.parameter(n, v) for n, v in DEFAULTS.items())
    u, a = model.field("u", edge=0.0), model.field("a", scale=2.0)
    far = convolve(sympy.exp(-(distance**2)), sympy.sin(u) + 0.4 * delay(a**2, inner), speed=c)
    near = convolve(sympy.exp(-2 * distance), u)
    own = -u - 0.5 * a - 0.3 * (1 + a) * delay(u, tau) + int(diffuses) * D * laplacian(u)
    model.equation(u, own + sympy.tanh(p * drive - gain * far))
    model.equation(a, u - a + 0.3 * u * near)
    return model


@dataclass
class DenseMixed:
    """States are nodes × (u, a). `keywords` give a run this geometry."""

    distances: np.ndarray
    areas: np.ndarray
    laplacian: np.ndarray
    keywords: dict

    @classmethod
    def on(cls, where):
        if where == "surface":
            paper = folded_paper(1.3, 4, 4)
            areas = paper.areas * (paper.distances <= 1.3)
            operator = dense_laplacian(Mesh.of(*paper.keywords["surface"]))
            return cls(paper.distances, areas, operator, paper.keywords)
        lines = {"ring": ((12, 1), "periodic"), "line": ((12, 1), "no-flux")}
        grid, edges = lines.get(where, (GRID, where))
        gaps = []
        for index, count, side in zip(
            np.divmod(np.arange(12), grid[0])[::-1], grid, LENGTH, strict=True
        ):
            steps = np.abs(np.subtract.outer(index, index))
            gaps.append(
                side / count * (np.minimum(steps, count - steps) if edges == "periodic" else steps)
            )
        operator = laplacian_matrix(grid, LENGTH, (edges, edges))
        return cls(np.hypot(*gaps), np.prod(LENGTH) / 12, operator, {"edges": edges, "grid": grid})

    @property
    def far(self):
        return np.exp(-(self.distances**2)) * self.areas

    @property
    def near(self):
        return np.exp(-2 * self.distances) * self.areas

    def rates(self, past, values):
        """`past(lags)` has u and a at those lags, for each node along a last axis."""
        v = DEFAULTS | values
        (u, a), travel = past(0.0), self.distances / v["c"]
        sent = np.sin(past(travel)[0]) + 0.4 * past(travel + v["inner"])[1] ** 2
        own = -u - 0.5 * a - 0.3 * (1 + a) * past(v["tau"])[0] + v["D"] * self.laplacian @ u
        fired = np.tanh(v["p"] * v["drive"] - v["gain"] * np.sum(self.far * sent, axis=1))
        return np.array([own + fired, u - a + 0.3 * u * (self.near @ u)])

    def characteristic(self, state, values):
        """Δ(z) at a steady state, for each z along a first axis."""
        v, (u, a), unit = DEFAULTS | values, state.T, np.eye(len(state))
        far = self.far @ (np.sin(u) + 0.4 * a**2)
        slope = (v["gain"] / np.cosh(v["p"] * v["drive"] - v["gain"] * far) ** 2)[:, None]

        def at(z):
            z = np.reshape(z, (-1, 1, 1))
            loop = slope * self.far * np.exp(-z * self.distances / v["c"])
            uu = (z + 1 + 0.3 * (1 + a) * np.exp(-z * v["tau"])) * unit - v["D"] * self.laplacian
            ua = (0.5 + 0.3 * u) * unit + loop * 0.8 * a * np.exp(-z * v["inner"])
            au = -(1 + 0.3 * self.near @ u) * unit - 0.3 * u[:, None] * self.near
            return np.block([[uu + loop * np.cos(u), ua], [au + 0 * z, (z + 1) * unit]])

        return at

    def run(self, state, time, dt, values):
        """Heun's method with linear interpolation, from a constant past."""
        steps, nodes = round(time / dt), np.arange(len(state))
        kept = np.tile(state.T[:, None], (1, steps + 1, 1))

        def rates(step):
            def past(lags):
                at = np.maximum(step - np.asarray(lags) / dt, 0)
                older, newer = np.floor(at).astype(int), np.ceil(at).astype(int)
                return kept[:, older, nodes] + (at - older) * (
                    kept[:, newer, nodes] - kept[:, older, nodes]
                )

            return self.rates(past, values)

        for step in range(steps):
            kept[:, step + 1] = kept[:, step] + dt * (first := rates(step))
            kept[:, step + 1] = kept[:, step] + dt * (first + rates(step + 1)) / 2
        return kept[:, -1].T


def roots_right_of(characteristic, floor, radius=12.0):
    """By the argument principle, round the upper half of a box."""
    share = np.linspace(0, 1, 400)
    path = [radius + 1j * radius * share, radius * (1j + 1 - share) + floor * share]
    path.append(floor + 1j * radius * np.linspace(1, 0, 2500) ** 2)
    angles = np.unwrap(np.angle(np.linalg.slogdet(characteristic(np.concatenate(path)))[0]))
    assert np.abs(np.diff(angles)).max() < 2.5
    return round((angles[-1] - angles[0]) / np.pi)
