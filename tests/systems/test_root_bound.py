"""The small-gain bound against its definition, with dense inverses."""

import numpy as np
import pytest

from nftpetsc.systems.root_bound import SmallGain
from nftpetsc.systems.symbol import Symbol


@pytest.mark.parametrize("seed", range(4))
def test_the_gain_is_that_of_dense_inverses_however_the_fields_are_scaled(seed):
    random, fields, kappa = np.random.default_rng(seed), 7, 2.5
    scales = 10.0 ** random.uniform(-6, 6, fields)
    ratios = scales[:, None] / scales
    local = random.normal(size=(fields, fields)) * ratios
    diffusion = random.normal(size=(fields, fields)) * ratios * (np.arange(fields) % 3 == 1)
    spread = np.tile(ratios, 2) * (random.random((fields, 2 * fields)) < 0.2)
    values = random.normal(size=5) + 1j * random.normal(size=5)
    bound = SmallGain(Symbol(local, diffusion), spread, np.array([kappa]))

    shifted = np.multiply.outer(values + 1e-9j * np.abs(local).max(), np.eye(fields)) - local
    uniform, wavy = (np.abs(np.linalg.inv(shifted + k * diffusion)) for k in (0, kappa))
    loop = np.hstack([np.maximum(uniform, wavy), kappa * wavy]) @ spread
    assert bound.gain(values) == pytest.approx(np.abs(np.linalg.eigvals(loop)).max(axis=1), 1e-6)
