"""Why a branch ends, and why crossings on it were not located, in words."""

import numpy as np

from nftpetsc.results.report import Branch

_ENDINGS = {
    "target": "reaches the end of the range",
    "limit": "reaches the lowest possible value of the parameter",
    "range": "leaves the range",
    "points": "ends there; --orbit-points allows more",
    "far": "runs far outside the range",
    "loop": "closes in a loop",
    "merged": "rejoins a more symmetric branch",
    "halved": "rejoins the orbits of half its period at a period doubling",
    "resonance": "ends where its critical multipliers meet on the real axis",
    "stalled": "makes no more progress, since the solver can take only minute steps",
    "period": "makes no more progress: the period keeps growing while the parameter is at rest",
    "unbounded": "makes no more progress: the state keeps growing while the parameter is at rest",
    "steps": "has not ended within the most steps that a branch may take",
    "failed": "stops where a solver gave up",
    "unfinished": "is unfinished",
}
_MERGED = {
    "periodic": "rejoins the equilibrium at a Hopf point",
    "curve": "ends where its frequency falls to 0",
}
_LIMITS = {
    "homoclinic": "in a homoclinic orbit",
    "snic": "in a saddle-node on the cycle (snic)",
}
_CAUSES = {
    "budget": "--max-special was reached",
    "crowd": "the orbit has so many unstable multipliers that only its folds are located",
    "pinning": "the grid began or ceased to pin the pattern, so a translation counts or not",
    "jump": "they jump across instead of passing through",
    "unresolved": "no step was short enough to tell them apart, or to rule them out",
}


def ending_of(branch: Branch) -> str:
    """To follow "it"."""
    ending = _ENDINGS[branch.ending]
    if branch.ending == "merged":
        ending = _MERGED.get(branch.kind if branch.period is None else "periodic", ending)
    if branch.special and (last := branch.special[-1]).kind in _LIMITS:
        ending = (
            f"ends {_LIMITS[last.kind]} at {last.parameter:.9g}, where the period keeps growing"
        )
    if (
        branch.ending == "merged"
        and branch.special[-1:]
        and branch.special[-1].kind == "bogdanov-takens"
    ):
        ending += ", in a Bogdanov–Takens point"
    if branch.second_parameter is not None:
        steps = np.diff(branch.second_parameter)
        if (steps[1:] * steps[:-1] < 0).any():
            return f"turns back in {branch.second} and {ending}"
    return ending


def missed_crossings(branch: Branch, name: str) -> list[str]:
    values = "eigenvalues" if branch.period is None else "multipliers"
    if not branch.missed and branch.unlocated.any():  # a report that does not hold the causes
        return [f"  {np.abs(branch.unlocated).sum():,} more {values} change sides, not located."]
    along = branch.parameter if branch.second_parameter is None else branch.second_parameter
    return [
        f"  {'Caution: ' if cause == 'unresolved' else ''}{sum(count for _, count in steps):,} "
        f"more {values} {'may ' if cause == 'unresolved' else ''}change sides between "
        f"{branch.second or name} = {along[steps[0][0]]:.9g} and {along[steps[-1][0] + 1]:.9g}. "
        f"The unstable counts include them, but they were not located: {_CAUSES[cause]}."
        for cause, steps in branch.missed.items()
    ]
