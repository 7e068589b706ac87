"""The general code for delays, on equations of one field that are written by hand."""

import numpy as np
import pytest
from scipy.special import lambertw

from continuation.point import Point
from continuation.spectrum import sort_by_growth
from helpers import WORLD, assert_same_values
from nftpetsc.analysis.delay_equilibria import DelayStability
from nftpetsc.analysis.equilibria import trace_equilibria
from nftpetsc.analysis.history_orbits import HistoryOrbits
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.orbits import trace_orbits
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, Prepared, Sequels, Variation
from nftpetsc.equations.form import Delay, Equations
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.inputs.destination import check_destination, nowhere
from nftpetsc.results.provenance import Subject
from nftpetsc.results.report import read_report
from nftpetsc.systems.delayed_flow import DelayedFlow

DIFFUSION = 0.05


class Feedback(Equations):
    """du/dt = g(u, u(t − τ)) + D·∇²u, with u = 2x."""

    fields, outputs, scales = {"u": ""}, {"sent": ""}, np.array([2.0])
    diffusing, delays = (0,), (Delay("sent", "past", 0.5),)

    def __init__(self, g, tau):
        self.g, self.tau = g, tau

    def coefficients(self, values):
        return {}

    def delay_times(self, values):
        return [values.get("tau", self.tau)]

    def evaluate(self, x, inputs, c):
        u = 2 * x[0]
        rhs = self.g(u, inputs.delayed(0, lambda: u)) / 2 + DIFFUSION * inputs.laplacian(0)
        return [rhs], {"sent": u}


class Ring(LocalDiscretisation):
    def __init__(self, destination, equations, nodes, rest):
        super().__init__(destination, "tau", 0, None)
        self.non_uniform, values = [], {"tau": equations.tau}
        sheet = PeriodicSheet(Grid(nodes, 1, 2 * np.pi, 1), 1, self.comm)
        self.system = self.system_of(equations, sheet, values)
        self.node = self.system_of(equations, sheet.one_node(), values)
        self.subject = Subject(
            "feedback", ["du/dt = g"], equations.fields, equations.scales, "", values, {"tau": "s"}
        )
        self.stability = self.own(DelayStability(self))
        self.rest = Point(np.array([rest / 2]), equations.tau)

    def uniform_equilibria(self):
        return self.rest.unknown[None], np.zeros(1, int)

    def first_state(self, uniform):
        return self.spread(uniform)


@pytest.mark.mpi
def test_roots_are_those_of_lamberts_function_by_modes_and_with_a_history():
    """λ + D·κ = −a·exp(−λτ), so λ = W(−aτ·exp(Dκτ)) / τ − Dκ on each branch of W."""
    a, tau, nodes = 2.0, 0.9, 6
    damping = DIFFUSION * (2 * np.sin(np.pi * np.arange(nodes) / nodes) * nodes / 2 / np.pi) ** 2
    branches = np.arange(-6, 6)[:, None]
    exact = lambertw(-a * tau * np.exp(damping * tau), branches, 1e-14) / tau - damping
    with Ring(nowhere(WORLD), Feedback(lambda u, late: -a * late, tau), nodes, 0.0) as model:
        roots = model.stability.symbol(model.rest).roots(0.0, -2.5)
        assert len(roots) == np.sum(exact[:, 0].real > -2.5) > 4
        assert_same_values(roots, sort_by_growth(exact[:, 0]), 1e-8)
        unstable = np.sum(exact.real > 0)
        assert model.stability.mode_stability(model, 4).spectrum(model.rest).unstable() == unstable
        state = Point(model.spread(model.rest.unknown), tau)
        values = model.stability.rightmost(state, 2 * nodes, 0).values
        assert np.sum(values.real > 0) == unstable > 2
        assert_same_values(values[: 2 * nodes], sort_by_growth(exact.ravel()), 1e-6)


def mackey_glass(u, late):
    return 2 * late / (1 + late**10) - u


def period_by_heun(tau, lag=400):
    u, dt = [1.1] * (lag + 1), tau / lag
    for _ in range(100 * lag):
        slope = mackey_glass(u[-1], u[-1 - lag])
        u.append(u[-1] + dt / 2 * (slope + mackey_glass(u[-1] + dt * slope, u[-lag])))
    u = np.array(u) - 1
    k = np.flatnonzero((u[:-1] < 0) & (u[1:] >= 0))[-2:]
    return dt * np.diff(k + u[k] / (u[k] - u[k + 1])).item()


def test_mackey_glass_has_its_hopf_point_and_orbits(folder):
    options, output = BranchOptions("auto", 4, 100, 1.0), folder / "report.h5"
    span = Variation("tau", 0.4, 0.55, options, 0).parameter_range("tau", 0.4, 0.55, "positive")
    shooting = OrbitOptions("rk4", None, None, None, 12)
    destination = check_destination({"output": output, "overwrite": True}, "")
    with Ring(destination, Feedback(mackey_glass, 0.4), 1, 1.0) as model:
        analysis = Analysis(model, model, model.stability, model.stability, None)
        no_more = Sequels(None, [], [], 0)
        trace_equilibria(analysis, span, options, no_more, shooting)
        (hopf,) = read_report(output).branches[0].special
        assert hopf.parameter == pytest.approx(0.470819629, abs=1e-9)
        assert hopf.frequency == pytest.approx(15**0.5 / 2 / np.pi, rel=1e-8)

        symbol, origin = model.stability.symbol(model.rest), ((0, 0), "uniform")
        orbits = model.own(HistoryOrbits(model, model.rest, symbol, [{"tau": 0.55}], 12, None))
        prepared = Prepared(analysis, span, [])
        trace_orbits(prepared, orbits.analysis(), True, options, shooting, origin, no_more)
    (branch,) = read_report(output).branches
    assert (branch.criticality, branch.parameter[-1]) == ("supercritical", 0.55)
    assert branch.period[-1] == pytest.approx(period_by_heun(0.55), rel=1e-5)


def test_the_linear_spectrum_has_its_closed_form():
    """With noise n added to what is sent, that responds by (s + Dκ) / (s + Dκ + a·exp(−sτ))."""
    a, tau, frequency = 1.5, 0.5, np.linspace(0.05, 3, 20)
    kappa, densities = np.array([0.0, 7.0]), np.array([[2.0, 0.3]])
    with Ring(nowhere(WORLD), Feedback(lambda u, late: -a * late, tau), 1, 0.0) as model:
        (power,) = model.stability.symbol(model.rest).power(kappa, [0], densities, 0, frequency)
    s = 2j * np.pi * frequency
    local = s + DIFFUSION * kappa[:, None]
    exact = densities @ np.abs(local / (local + a * np.exp(-s * tau))) ** 2
    np.testing.assert_allclose(power, exact[0], rtol=1e-12)


@pytest.mark.parametrize(("method", "order"), [("beuler", 1), ("cn", 2)])
def test_implicit_steps_converge_to_the_method_of_steps(method, order):
    """du/dt = −u(t − 1) with a past of 1 has u(3) = −1/6."""

    def error(steps):
        sheet, past = PeriodicSheet(Grid(1, 1, 1, 1), 1, WORLD), {"sent": np.ones((steps + 2, 1))}
        equations = Feedback(lambda u, late: -late, 1.0)
        with DelayedFlow(equations, sheet, method, 1 / steps, np.full((1, 1), 0.5), past) as flow:
            for _ in range(3 * steps):
                outputs = flow.advance({}, {})
        return abs(outputs.item() + 1 / 6)

    assert np.log2(error(32) / error(64)) == pytest.approx(order, abs=0.1)
