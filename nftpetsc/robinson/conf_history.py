"""The spellings of NeuroField and of earlier NFTsim: reads them, or says what replaced them."""

import math

from nftpetsc.inputs.units import NUMBER
from nftpetsc.robinson.conf_entries import Block, Entry
from nftpetsc.robinson.conf_source import find_kind

OLD_KEYS = ("deltax", "cease", "pairs", "glu")
"""Those that `update` takes out."""
REPLACED = {
    "steps": "NeuroField's Integration steps was replaced by Time, which is steps × Deltat.",
    "skippoints": "NeuroField's Skippoints was replaced by Interval, in seconds.",
    "stimuli": "NeuroField's Composite was replaced by Stimulus: Superimpose: N.",
    "mode": "Mode is read only after Stimulus or Firing, where the kind now stands alone.",
    "deltax": "Deltax was replaced by a population's Length: Deltax times the nodes along x.",
    "glu": "NeuroField's Glu was replaced by the one Lambda and tGlu of each population's Firing.",
    "tauab": "NeuroField's Tauab was replaced by Tau.",
    "filename": "A waveform is played by Stimulus: Waveform - File: NAME.",
    "end": "A stimulus ends after its Duration.",
    "radius": "A stimulus is placed by its list of nodes, Node.",
    "rate": "Pulses repeat at their Frequency, and a Waveform has a Sample rate.",
    "tms": "NeuroField's PAS now takes TMS width and TMS height.",
} | dict.fromkeys(("ltd", "ltp"), "NeuroField's early plasticity was replaced by CaDP and BCM.")
_OF_NEUROFIELD = {"propag", "couple", "std", "mode", "deltax", "cease"}


def neurofield_note(entries: list[Entry]) -> tuple[int, str] | None:
    """A line and a note, if the file was written for NeuroField."""
    for entry in entries:
        name, first = entry.written.rstrip(" 0123456789"), entry.first
        is_old_kind = (entry.key, first.casefold()) == ("stimulus", "pulse") or (
            entry.key == "firing" and find_kind("function", first)
        )
        if name.casefold() in _OF_NEUROFIELD or name == "Psd" or is_old_kind:
            spelling = f"{name}: {first}" if is_old_kind else name
            return entry.line, (
                f"{spelling!r} is NeuroField's spelling, but the numbers are NFTsim's. "
                "NeuroField's differ, in some models by tens of percent: it stepped dendrites, "
                "waves and pulses in other ways."
            )
    return None


def update(
    settings: Block, numbered: dict[tuple[str, int], Block], ends: list[tuple[int, int]]
) -> None:
    """Rewrites the blocks in today's terms. `ends` has each connection's source and target."""
    populations = {n: block for (family, n), block in numbered.items() if family == "population"}
    spaced, plastic = [], set()
    for k, (start, target) in enumerate(ends, 1):
        if (propagator := numbered.get(("propagator", k))) and start in populations:
            spaced.append((propagator, populations[start]))
        if coupling := numbered.get(("coupling", k)):
            _update_coupling(coupling)
            plastic |= {target} if coupling.entry("glu_0") else set()
    for population in populations.values():
        for block in (block for block in population.inner if block.head.key == "stimulus"):
            _update_stimulus(block)
            spaced.append((block, population))
    _update_lengths(settings, list(populations.values()), spaced)
    # The Glutamate dynamics of all populations, which only a plastic coupling feels.
    for entry in [entry for entry in settings.entries if entry.key in ("lambda", "tglu", "glu")]:
        settings.entries.remove(entry)
        for population in (populations[n] for n in plastic if n in populations):
            if entry.key == "glu":
                entry.refuse(REPLACED["glu"])
            for block in population.inner[:1]:
                block.entries.append(entry.copy())


def update_firing(blocks: list[Block]) -> None:
    """In NeuroField, any response with a Lambda or a tGlu tracks glutamate."""
    first = blocks[0]
    has_glutamate = first.entry("lambda") or first.entry("tglu")
    if has_glutamate and not first.kind_word():
        first.head.rewrite("GlutamateResponse")
    elif has_glutamate and find_kind("function", first.kind_word()):
        blocks.insert(0, Block(Entry(first.head.source, first.head.line, "firing", "Firing")))
        blocks[0].head.rewrite("GlutamateResponse")


def _update_stimulus(block: Block) -> None:
    kind = block.kind_word()
    if kind.casefold() == "sine" and block.entry("width"):  # it was then a pulse
        block.head.rewrite("PulseSine")
    if kind.casefold().startswith("white") and (amplitude := block.entry("amplitude")):
        amplitude.refuse(
            f"{kind} takes no Amplitude. That of NeuroField was replaced by the noise's standard "
            "deviation StdDev, or its spectral density ASD."
        )
    if (cease := block.entry("cease")) and not block.entry("duration"):
        duration = _number(cease) - _number(block.entry("onset"))
        cease.key = "duration"
        cease.rewrite(repr(max(duration, 0.0)))


def _update_coupling(block: Block) -> None:
    if (pairs := block.entry("pairs")) and (times := block.entry("timepoints")):
        block.entries.remove(pairs)
        if _number(pairs) != sum(bool(NUMBER.fullmatch(word)) for word in times.words):
            pairs.refuse("pairs is not the number of timepoints. It is not needed.")


def _update_lengths(
    settings: Block, populations: list[Block], spaced: list[tuple[Block, Block]]
) -> None:
    """A wave or a noise once had its own Deltax. `spaced` has each with its population."""
    length = None
    for block, population in spaced:
        if deltax := block.entry("deltax"):
            block.entries.remove(deltax)
            nx = _number(settings.entry("longside nodes"))
            side = _number(deltax) * (nx or abs(_number(settings.entry("nodes"))) ** 0.5)
            length = Entry(deltax.source, deltax.line, "length", "Deltax")
            length.rewrite(repr(side))
            if not (given := population.entry("length")):
                population.entries.append(length.copy())
            elif not math.isclose(_number(given), side, rel_tol=1e-4):
                deltax.refuse(
                    f"{REPLACED['deltax']} That makes {side:g} m here, but line {given.line} "
                    f"gives {_number(given):g} m. Remove Deltax, and give the Length."
                )
    for population in populations:
        if length and not population.entry("length"):
            population.entries.append(length.copy())


def _number(entry: Entry | None) -> float:
    if entry is None:
        return 0.0
    if not NUMBER.fullmatch(word := entry.first.rstrip("=;")):
        entry.refuse(f"{entry.written} needs a number.")
    return float(word)
