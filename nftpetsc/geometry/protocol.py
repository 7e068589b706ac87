"""What systems, analyses and files ask of a geometry: its nodes, operators, modes and symmetries.

Arrays of values hold this rank's nodes, with the fields last. They may be given flat.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, largest, principal_axes, summed
from continuation.shells import Vec
from nftpetsc.geometry.random import uniform_numbers

Mode = tuple[int, int]
"""Names an eigenfunction of the Laplacian, as reports do. The uniform one is (0, 0)."""
Operator = Callable[[np.ndarray], np.ndarray]
NodeMap = Callable[[np.ndarray], np.ndarray]
"""Where a motion takes the nodes with these numbers."""
STEADY_PATTERNS = ("rolls", "squares", "mixed", "opposed", "hexagons", "positive", "negative")
AXES = ("x", "y")
NO_GRADIENT = "gradient() needs a sheet: a surface has no x and y to differentiate along."
STRIP = 1 << 22
"""The most numbers that rank 0 gathers to write as one."""


@dataclass(frozen=True)
class ModeClasses:
    """Modes grouped by κ, in rising order. About a uniform state, all of a class act alike.

    Class k has `sizes[k]` members, of which `modes[k]` names one.
    """

    kappa: np.ndarray
    modes: np.ndarray
    sizes: np.ndarray
    slopes: np.ndarray | None = None
    """Of each, where the modes are directed."""

    def waves(self, chosen: Any = slice(None)) -> tuple[np.ndarray, np.ndarray | None]:
        """κ and the slopes of some classes, as a symbol takes them."""
        return self.kappa[chosen], None if self.slopes is None else self.slopes[chosen]

    def dealt(self, comm: Comm) -> tuple["ModeClasses", np.ndarray]:
        """The classes as rank 0 has grouped them, and the numbers of this rank's share."""
        classes = agreed(comm, self)
        return classes, np.arange(comm.rank, len(classes.kappa), comm.size)

    def mode(self, index: int) -> Mode:
        return int(self.modes[index, 0]), int(self.modes[index, 1])

    def index_of(self, kappa: float) -> int:
        return int(np.argmin(np.abs(self.kappa - kappa)))


class Modes(Protocol):
    """The eigenfunctions of the Laplacian, ∇²e = −κ·e, and the transform to them."""

    comm: Comm
    are_listed: bool = True
    """All `classes` are cheap to have."""
    kappa: np.ndarray
    """Of this rank's coefficients. It and the transform need a geometry that `has_fast_modes`."""
    largest_kappa: float
    sampled_kappa: np.ndarray
    """0, and a few values from the least κ to the largest."""
    is_directed: bool = False
    """The equations hold a gradient; see `directed.py`. Only then are there any slopes."""
    are_independent: bool = True
    """Uniform equations act on each mode alone, as a gradient between edges does not."""
    slopes: np.ndarray | None = None
    sampled_slopes: np.ndarray | None = None

    def kappa_of(self, mode: Mode) -> float: ...

    def slopes_of(self, mode: Mode) -> np.ndarray | None:
        return None

    def are_alike(self, first: Mode, second: Mode) -> bool:
        """Whether reports give them as one."""
        return bool(np.isclose(self.kappa_of(first), self.kappa_of(second), 1e-13, 0))

    def class_of(self, classes: ModeClasses, mode: Mode) -> int:
        return classes.index_of(self.kappa_of(mode))

    def classes(self, reach: int | None = None) -> ModeClasses:
        """`reach` leaves out modes with more waves than that in any direction."""

    def classes_around(self, mode: Mode) -> ModeClasses:
        """That of `mode`, and at least the nearest on either side."""
        return self.classes()

    def standing_wave(self, mode: Mode, amplitude: float) -> np.ndarray:
        """A real eigenfunction at this rank's nodes, whose greatest value is `amplitude`."""

    def forward(self, values: np.ndarray) -> np.ndarray:
        """The complex coefficients of real values, in the shape of `kappa` with the fields last."""

    def backward(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of `forward`. It may overwrite `coefficients`."""

    def apply(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        """Flat values whose coefficients are function(κ, those of `values`).

        If `values` are real, `function` must be a real operator.
        """

    def power(self, values: np.ndarray) -> dict[Mode, float]:
        """The mean square of one field, by signed mode, on every rank. It needs fast modes."""
        raise NotImplementedError

    def dominant_kappa(self, vector: np.ndarray) -> float:
        """κ of the strongest mode of a complex vector."""
        parts = vector.real, vector.imag
        power = sum(np.sum(np.abs(self.forward(part)) ** 2, axis=-1) for part in parts)
        is_strongest = power == largest(self.comm, np.max(power, initial=0.0))
        return float(largest(self.comm, self.kappa[is_strongest].max(initial=0.0)))

    def dominant_mode(self, vector: np.ndarray) -> Mode:
        """The name of its class."""
        kappa, classes = self.dominant_kappa(vector), self.classes()
        return agreed(self.comm, classes.mode(classes.index_of(kappa)))


@dataclass(frozen=True)
class Pattern:
    """A combination of the modes of one class, along which symmetry guarantees a branch."""

    shape: np.ndarray
    """Its value at each node; complex if it oscillates."""
    sliding: int
    """How many of the symmetries change it, other than by a shift in time."""
    project: Callable[[Vec], None] | None = None
    """Onto the states that share its symmetry, if it is steady."""
    merges: Callable[[np.ndarray, np.ndarray], bool] | None = None
    """Whether a more symmetric state lies between two of those."""
    is_transcritical: bool = False
    """No symmetry reverses it, so the branches along `shape` and its negative differ."""


@dataclass(frozen=True)
class NodeGroup:
    """The motions of the nodes that leave a state as it is. The first is the identity."""

    products: np.ndarray
    """At [g, h], the motion h followed by g."""
    maps: list[NodeMap]
    conjugation: np.ndarray
    """g·h·g⁻¹ for each h, where the motion g is a shift in time; else h itself."""


class Symmetries(Protocol):
    """The continuous symmetries, of which there may be none, and the patterns that modes form.

    A shift is an angle for each generator.
    """

    lengths: np.ndarray
    """How far a shift by 2π moves a state, for each generator."""

    def slopes(self, state: np.ndarray) -> np.ndarray:
        """A row for each generator: minus the derivative of `shift` at 0."""

    def shift(self, state: np.ndarray, angles: np.ndarray) -> np.ndarray: ...

    def shift_factors(self, angles: np.ndarray) -> np.ndarray:
        """What `shift` multiplies the coefficient of each mode by."""

    def matcher(self, state: np.ndarray) -> Callable[[np.ndarray], tuple[np.ndarray, float]]:
        """Finds the shift that takes `state` nearest to another, and the squared distance left."""

    def centred(self, state: np.ndarray) -> np.ndarray:
        """Shifted so that a bump's middle is on a node, where the nodes pull it no way."""

    def even_part(self, state: np.ndarray) -> np.ndarray:
        """What is left unchanged if every generator is reversed about the origin."""
        return state

    def merges(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether a more symmetric state lies between two, past which they recur, shifted."""

    def steady_pattern(self, mode: Mode, name: str) -> Pattern | None:
        """None if `mode` forms no such pattern."""

    def oscillating_patterns(self, mode: Mode) -> dict[str, Pattern]:
        """By name, all that a Hopf point in `mode` sends out."""

    def isotropy(
        self,
        state: np.ndarray,
        is_respected: Callable[[NodeMap], bool],
        later: Callable[[int], np.ndarray] | None,
    ) -> NodeGroup | None:
        """Among the motions that the equations respect; None if only the identity is known.

        `later(k)` is the state after one k-th of its period.
        """
        return None


class NodeLayout(Protocol):
    """Nodes shared out among ranks, each with some fields, and their order in files."""

    comm: Comm
    fields: int
    nodes: int
    """On all ranks together."""
    local_nodes: int
    shape: tuple[int, ...]
    """Of this rank's values: one or more axes of nodes, and then the fields."""
    stored_shape: tuple[int, ...]
    """The axes of nodes in a file."""
    boxes: list[Any]
    """The index of each rank's part in such a dataset."""
    strip_nodes: int
    """The most nodes that `parts_on_root` may join."""
    attributes: dict[str, Any]
    """What a file says of the geometry. A resumed run must have the same."""
    areas: np.ndarray | None
    """Of this rank's nodes, flat and relative to the mean of all. None if they are equal."""

    def create_vector(self) -> Vec: ...

    def destroy(self) -> None: ...

    def node_numbers(self) -> np.ndarray:
        """Their places in a file, which do not depend on the rank count."""

    def positions(self) -> tuple[np.ndarray, ...]:
        """The coordinates of this rank's nodes."""

    def part_of(self, whole: Any) -> np.ndarray:
        """Of an array with a value for every node. A ValueError says what shape it must have."""

    def whole(self, part: np.ndarray) -> np.ndarray:
        """The inverse of `part_of`, on every rank."""

    def read(self, stored: Any) -> np.ndarray:
        """This rank's part of a file's dataset, interpolated if it has other nodes."""

    def parts_on_root(self, part: np.ndarray, axis: int = 0) -> Iterator[tuple[Any, np.ndarray]]:
        """Yields on rank 0 part after part, with its index in a dataset. Nodes start at `axis`."""

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of each field over all ranks' nodes, weighed by area."""
        weights = np.ones(self.local_nodes) if self.areas is None else self.areas
        return summed(self.comm, weights @ values.reshape(self.local_nodes, -1)) / self.nodes

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest value of each field over all ranks' nodes."""
        rows = values.reshape(self.shape[0], -1)  # NumPy reduces long rows much faster
        across = self.local_nodes // len(rows)
        low = rows.min(axis=0).reshape(across, -1).min(axis=0)
        high = rows.max(axis=0).reshape(across, -1).max(axis=0)
        both = largest(self.comm, [-low, high])
        return -both[0], both[1]

    def noise(self, seed: int, fields: int = 0) -> np.ndarray:
        """Uniform numbers in (−1, 1), for each node and field."""
        fields = fields or self.fields
        counters = self.node_numbers()[..., None] * fields + np.arange(fields)
        return 2 * uniform_numbers(counters.ravel(), seed) - 1

    def weights(self) -> np.ndarray | None:
        """`areas` for each component of a vector."""
        return None if self.areas is None else np.repeat(self.areas, self.fields)


class Geometry(NodeLayout, Protocol):
    """Nodes, with the operators that couple them. Whoever makes one must destroy it."""

    dimension: int
    spacing: float
    """The shortest distance between nodes."""
    extent: float
    """The greatest length across."""
    mean_area: float
    """Of a node."""
    has_fast_modes: bool = False
    """The transform to modes costs no more than a few Laplacians."""

    @property
    def modes(self) -> Modes: ...

    @property
    def symmetries(self) -> Symmetries: ...

    def direct(self, axes: tuple[bool, bool]) -> None:
        """Its equations differentiate along these of x and y, which leaves fewer modes alike and
        fewer symmetries. To be called before either is used."""
        if any(axes):
            raise InputError(NO_GRADIENT)

    def with_fields(self, fields: int) -> "Geometry":
        """The same nodes on the same ranks."""

    def one_node(self) -> "Geometry":
        """A node for this rank alone, with the same fields and symmetries: a uniform state."""

    def laplacian(self, fields: Sequence[int]) -> Callable[[Vec], np.ndarray]:
        """Takes a vector to ∇² of these of its fields. It is exactly 0 where they are uniform,
        except beside a fixed edge, at which it takes them to be 0."""

    def laplacian_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This rank's rows of ∇² in CSR form: starts, nodes in the vectors' order, and weights.

        Each row begins with its diagonal, and names no node twice.
        """

    def gradient(self, fields: Sequence[int], axis: int) -> Callable[[Vec], np.ndarray]:
        """Like `laplacian`, for the derivative along x or y. Only a sheet has one."""
        raise InputError(NO_GRADIENT)

    def gradient_weights(self, axis: int) -> np.ndarray:
        """Its weight at each of the `laplacian_entries`."""
        raise InputError(NO_GRADIENT)

    def edge_slopes(self, axis: int) -> np.ndarray:
        """At each node, what a value of 1 at the fixed edges adds to that derivative."""
        raise InputError(NO_GRADIENT)

    def edge_weights(self, kind: str) -> np.ndarray:
        """At each node, 2/dx² for each edge of this kind that it touches."""
        return np.zeros(self.shape[:-1])

    def offsets(self) -> tuple[np.ndarray, ...]:
        """The displacements between nodes at which this rank samples a kernel, by axis."""

    def convolution(self, weights: np.ndarray) -> Operator:
        """Takes one field to Σ weight·field, for weights kernel × mean area at `offsets`.

        Only complex weights take complex fields. If the weights have a further last axis, so has
        the field, and the sum runs over that too.
        """

    def sliding_directions(self, state: np.ndarray, count: int) -> np.ndarray:
        """At most `count` orthonormal rows along which the symmetries move a state most."""
        if not count:
            return np.empty((0, len(state)))
        slopes = self.symmetries.slopes(state)
        squares, axes = principal_axes(self.comm, slopes)
        keep = squares > 1e-20 * self.nodes * self.fields
        keep[:-count] = False
        return (axes[:, keep] / np.sqrt(squares[keep])).T @ slopes

    def count_sliding(self, state: np.ndarray) -> int:
        """The symmetries that change a state: on a sheet 2 for a bump, and 1 for a stripe."""
        sizes = principal_axes(self.comm, self.symmetries.slopes(state))[0] / self.nodes
        return int(np.sum(sizes > max(1e-6 * sizes.max(initial=0.0), 1e-12)))
