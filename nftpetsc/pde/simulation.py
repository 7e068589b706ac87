"""Sets up the simulation of a model in equations."""

import dataclasses
import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from nftpetsc.equations.model import Model
from nftpetsc.inputs.shared import Shared
from nftpetsc.pde.course_file import ModelRecording
from nftpetsc.pde.past_stepper import PastStepper
from nftpetsc.pde.ranks import on_working_ranks
from nftpetsc.pde.request import check_request
from nftpetsc.pde.setting import Setting, find_site
from nftpetsc.pde.stepper import ModelStepper
from nftpetsc.pde.supported import has_past
from nftpetsc.simulation import driver


def simulate(model: Model, given: Mapping[str, Any], shared: Shared) -> None:
    with on_working_ranks(model, shared, "run.h5", given.get("initial")) as working:
        if working is None:
            return
        setting, options = check_request(model, given, *working)
        with _kind(setting)(setting, options, shared.get("sensors")) as stepper:
            stored = dataclasses.asdict(options) | {
                "equilibrium": setting.equilibrium,
                "method": stepper.flow.method,
                "initial": setting.saved and setting.saved.identity,
            }
            file = ModelRecording(
                setting, stepper.work.subject, stored, stepper.fields, stepper.selection
            )
            driver.run(stepper, stepper.own(file), stepper.work.progress, pause=0)


def interactive(
    model: Model, given: Mapping[str, Any], shared: Shared, _: ExitStack
) -> ModelStepper:
    site = find_site(model, shared, "", given.get("initial"))
    endless = {**given, "time": 1.0, "fields": "all"}
    setting, options = check_request(model, endless, shared, site)
    stepper = _kind(setting)(setting, options)
    stepper.horizon = 0.0
    stepper.begin()
    stepper.schedule = dataclasses.replace(stepper.schedule, steps=math.inf)
    stepper.burst = 100  # with no frames between them, the checks of stability must come sooner
    stepper.require_sound()
    return stepper


def _kind(setting: Setting) -> type[ModelStepper]:
    return PastStepper if has_past(setting.model) else ModelStepper
