"""The state that a simulation starts from."""

import numpy as np

from continuation.errors import InputError
from continuation.parallel import agreed
from nftpetsc.pde.discretisation import ModelDiscretisation
from nftpetsc.pde.request import SimulationOptions


def first_state(work: ModelDiscretisation, options: SimulationOptions) -> np.ndarray:
    """A saved state or the equilibrium, plus standing waves. Amplitudes are the first field's."""
    setting, geometry = work.setting, work.system.geometry
    scales = setting.equations.scales

    if setting.saved:
        state = setting.saved.read(geometry) / scales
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
        if options.eigenmodes:
            work.linearize(work.node, uniform)
    for mode, amplitude in options.eigenmodes.items():
        kappa, symbol = geometry.modes.kappa_of(mode), work.node.symbol
        vector = symbol.eigenvector(kappa, symbol.eigenvalues(np.array([kappa]))[0, 0])
        vector = agreed(work.comm, vector)
        if abs(vector[0]) < 1e-9:
            raise InputError(
                f"the leading eigenmode of {mode} leaves the first field at rest; use --kick."
            )
        wave = geometry.modes.standing_wave(mode, amplitude / scales[0])
        state += np.multiply.outer(wave, (vector / vector[0]).real)
    for mode, amplitude in options.kicks.items():
        state[..., 0] += geometry.modes.standing_wave(mode, amplitude / scales[0])
    return state.ravel()
