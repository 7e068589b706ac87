"""Picks the discretisation that a model's terms call for."""

from collections.abc import Mapping, Sequence

from nftpetsc.pde.convolution import ConvolvedDiscretisation
from nftpetsc.pde.delays import DelayDiscretisation
from nftpetsc.pde.discretisation import ModelDiscretisation
from nftpetsc.pde.setting import Setting

AnyDiscretisation = ModelDiscretisation | ConvolvedDiscretisation


def discretised(
    setting: Setting,
    name: str | None = None,
    second: str | None = None,
    ends: Sequence[Mapping[str, float]] = (),
) -> AnyDiscretisation:
    if setting.equations.convolutions:
        return ConvolvedDiscretisation(setting, name, second, ends)
    kind = DelayDiscretisation if setting.equations.delays else ModelDiscretisation
    return kind(setting, name, second, ends)
