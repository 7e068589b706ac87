"""The state that a simulation starts from."""

from collections.abc import Mapping

import numpy as np

from continuation.errors import InputError
from nftpetsc.pde.kinds import AnyDiscretisation
from nftpetsc.pde.request import SimulationOptions


def first_state(work: AnyDiscretisation, options: SimulationOptions) -> np.ndarray:
    """A saved state or the equilibrium, plus standing waves. Amplitudes are the first field's."""
    setting, geometry = work.setting, work.system.geometry
    scales = setting.equations.scales

    if setting.saved:
        state = setting.saved.read(geometry)[..., : len(scales)] / scales
    else:
        states, _ = work.uniform_equilibria()
        if len(states) > 1:
            work.progress.status(
                f"{len(states)} uniform equilibria, with {next(iter(setting.model.fields))} = "
                f"{', '.join(f'{x:.6g}' for x in states[:, 0] * scales[0])}; starting from number "
                f"{setting.equilibrium} (--equilibrium)"
            )
        if options.eigenmodes and geometry.modes.is_directed:
            raise InputError("with a gradient, no standing wave is an eigenmode; use --kick.")
        if options.eigenmodes and not work.is_uniform:
            raise InputError(
                f"--eigenmode needs a uniform equilibrium, and {work.non_uniform[0]} is not "
                "uniform; use --kick."
            )
        uniform = states[setting.equilibrium] if len(states) else states
        state = work.first_state(uniform).reshape(geometry.shape)
        for _, wave in _eigenmodes(work, options):
            state += wave.real
    for mode, amplitude in options.kicks.items():
        state[..., 0] += geometry.modes.standing_wave(mode, amplitude / scales[0])
    return state.ravel()


def eigenmode_past(
    work: AnyDiscretisation,
    options: SimulationOptions,
    state: np.ndarray,
    lags: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Nodes × `lags` of the sources before the first `state`, in which eigenmodes go as exp(λt)."""
    if not (waves := _eigenmodes(work, options)):
        return {}
    earlier = [
        work.sources(state + sum((w.ravel() * np.expm1(-rate * lag)).real for rate, w in waves))
        for lag in max(lags.values(), key=len)
    ]
    return {name: np.column_stack([each[name] for each in earlier]) for name in earlier[0]}


def _eigenmodes(
    work: AnyDiscretisation, options: SimulationOptions
) -> list[tuple[complex, np.ndarray]]:
    """The eigenvalue of each, and its complex amplitude at the nodes."""
    found = []
    for mode, amplitude in options.eigenmodes.items():
        value, vector = work.leading_mode(work.uniform_equilibria()[0][work.equilibrium], mode)
        if abs(vector[0]) < 1e-9:
            raise InputError(
                f"the leading eigenmode of {mode} leaves the first field at rest; use --kick."
            )
        wave = work.geometry.modes.standing_wave(mode, amplitude / work.scales[0])
        found.append((value, np.multiply.outer(wave, vector / vector[0])))
    return found
