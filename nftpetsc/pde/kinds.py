"""Picks the discretisation that a model's terms call for."""

from collections.abc import Mapping, Sequence

from nftpetsc.pde.delays import DelayDiscretisation
from nftpetsc.pde.discretisation import ModelDiscretisation
from nftpetsc.pde.setting import Setting


def discretised(
    setting: Setting,
    name: str | None = None,
    second: str | None = None,
    ends: Sequence[Mapping[str, float]] = (),
) -> ModelDiscretisation:
    kind = DelayDiscretisation if setting.equations.delays else ModelDiscretisation
    return kind(setting, name, second, ends)
