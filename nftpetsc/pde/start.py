"""The state that a simulation starts from."""

import numpy as np

from continuation.errors import InputError
from continuation.parallel import agreed
from nftpetsc.geometry.symmetry import Wave, phase
from nftpetsc.pde.discretisation import ModelDiscretisation
from nftpetsc.pde.request import SimulationOptions


def first_state(work: ModelDiscretisation, options: SimulationOptions) -> np.ndarray:
    """A saved state or the equilibrium, plus standing waves. Amplitudes are the first field's."""
    setting, sheet = work.setting, work.sheet
    scales = setting.equations.scales

    def standing(mode: Wave, amplitude: float) -> np.ndarray:
        return (
            amplitude
            / scales[0]
            * np.cos(phase(sheet, (mode[0], 0)))
            * np.cos(phase(sheet, (0, mode[1])))
        )

    if setting.saved:
        state = setting.saved.read(sheet) / scales
    else:
        states, _ = work.uniform_equilibria()
        if len(states) > 1:
            work.progress.status(
                f"{len(states)} uniform equilibria, with {next(iter(setting.model.fields))} = "
                f"{', '.join(f'{x:.6g}' for x in states[:, 0] * scales[0])}; starting from number "
                f"{setting.equilibrium} (--equilibrium)"
            )
        state = work.first_state(states[setting.equilibrium]).reshape(sheet.shape)
        work.linearize(work.node, states[setting.equilibrium])
    for mode, amplitude in options.eigenmodes.items():
        kappa, symbol = sheet.grid.kappa(*mode), work.node.symbol
        vector = symbol.eigenvector(float(kappa), symbol.eigenvalues(kappa[None])[0, 0])
        vector = agreed(work.comm, vector)
        if abs(vector[0]) < 1e-9:
            raise InputError(
                f"the leading eigenmode of {mode} leaves the first field at rest; use --kick."
            )
        state += np.multiply.outer(standing(mode, amplitude), (vector / vector[0]).real)
    for mode, amplitude in options.kicks.items():
        state[..., 0] += standing(mode, amplitude)
    return state.ravel()
