"""Programs and command lines that were written for release 0.1.0 keep working.

`released-interface.txt` lists, one fact a line, what that release's manual and examples offer.
Facts may be added, but none may go, and no call may need an argument that it did not need then.
"""

import dataclasses
import importlib
import inspect
import re
import typing
from pathlib import Path

import pytest

import nftpetsc
from helpers import run

TESTS = Path(__file__).parents[1]
MODULES = ["nftpetsc", "nftpetsc.integral", "nftpetsc.plots", "nftpetsc.robinson"]
SOLVING = ["simulate", "continue", "orbit"]
COMMANDS = [
    *(f"nftpetsc {name}" for name in [*SOLVING, "show", "plot", "view", "export", "spectrum"]),
    *("nftpetsc examples", "nftpetsc doctor", "nftpetsc --verbose"),
    *(f"liley.{name}" for name in SOLVING),
]


def released():
    return (TESTS / "api/released-interface.txt").read_text().splitlines()


def call_facts(name, function):
    signature = inspect.signature(function)
    parameters = [p for p in signature.parameters.values() if p.name != "self"]
    yield f"{name} can be called"
    for place, p in enumerate(parameters):
        if p.kind is p.VAR_KEYWORD:
            if typing.get_origin(p.annotation) is typing.Unpack:
                (keywords,) = typing.get_args(p.annotation)
                yield from (f"{name} takes {key}" for key in typing.get_type_hints(keywords))
        elif p.kind is p.VAR_POSITIONAL:
            yield f"{name} takes any number of arguments from place {place}"
        else:
            if p.kind is not p.POSITIONAL_ONLY:
                yield f"{name} takes {p.name}"
            if p.kind is not p.KEYWORD_ONLY:
                yield f"{name} takes {p.name} in place {place}"
            if p.default is p.empty:
                yield f"{name} needs {p.name}"
            elif isinstance(p.default, int | float | str | tuple | None):
                yield f"{name} takes {p.name}={p.default!r}"


def member_facts(name, owner):
    """Of a class, or of a result, whose class may be moved or renamed."""
    fields = [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    for member in {*fields, *dir(owner)} - {*dir(Exception)}:
        if not member.startswith("_"):
            yield f"{name}.{member} exists"
            if inspect.isfunction(method := inspect.getattr_static(owner, member, None)):
                yield from call_facts(f"{name}.{member}", method)


def module_facts(module, name):
    for member in module.__all__:
        value, path = getattr(module, member), f"{name}.{member}"
        yield f"{path} exists"
        if inspect.ismodule(value):
            yield from module_facts(value, path)
        elif inspect.isfunction(value):
            yield from call_facts(path, value)
        elif inspect.isclass(value) and issubclass(value, Exception):
            builtins = (base for base in value.__mro__ if base.__module__ == "builtins")
            yield from (f"{path} is a {base.__name__}" for base in builtins)
        elif inspect.isclass(value) and value.__module__.startswith("nftpetsc"):
            yield from call_facts(path, value)
            yield from member_facts(path, value)


def python_facts():
    for name in MODULES:
        yield from module_facts(importlib.import_module(name), name)
    liley = importlib.import_module("liley.model").model
    yield from (f"liley.model.model has the field {name}" for name in liley.fields)
    yield from (f"liley.model.model has the parameter {name}" for name in liley.parameters)
    report = nftpetsc.read_report(TESTS / "format-1/report.h5")
    recording = nftpetsc.read_recording(TESTS / "format-1/recording.h5")
    network = importlib.import_module("nftpetsc.robinson").read_conf(
        TESTS.parent / "examples/waking.conf"
    )
    results = {
        "model": liley,
        "report": report,
        "branch": report.branches[0],
        "special_point": report.branches[0].special[0],
        "recording": recording,
        "spectrum": nftpetsc.spectrum(network.with_values({"nodes": 1}), frequency=[10]),
    }
    for name in ("neutral_curve", "onset"):
        yield from (f"<report>.{name} has the key {key}" for key in getattr(report, name))
    for name, result in results.items():
        yield from member_facts(f"<{name}>", result)


def command_facts(command, folder):
    result = run(folder, "-m", *command.split(), "--help")
    assert result.returncode == 0, result.stderr
    yield f"$ {command} runs"
    for entry in re.findall(r"^  (-\S.*?)(?:  |$)", result.stdout, re.M):
        kind = "the switch" if entry.split()[-1].startswith("-") else "a value after"
        yield from (f"$ {command} takes {kind} {f}" for f in re.findall(r"(?<!\S)-[\w?-]+", entry))


def broken(then, now):
    """The promises in `then` that `now` does not keep."""
    lost = {fact for fact in set(then) - set(now) if " needs " not in fact}
    needed = {
        fact
        for fact in set(now) - set(then)
        if " needs " in fact and f"{fact.split()[0]} can be called" in then
    }
    return sorted(lost | needed)


def test_names_arguments_and_results():
    assert broken([fact for fact in released() if fact[0] != "$"], list(python_facts())) == []


@pytest.mark.parametrize("command", COMMANDS)
def test_flags(tmp_path, command):
    then = [fact for fact in released() if fact.startswith(f"$ {command} ")]
    assert then
    assert broken(then, list(command_facts(command, tmp_path))) == []


@pytest.mark.parametrize(
    ("later", "is_kept"),
    [
        (lambda a, b=1, c=2: None, True),
        (lambda a=0, b=1: None, True),
        (lambda a, b=2: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda x, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
    ],
)
def test_only_additions_pass(later, is_kept):
    then = list(call_facts("f", lambda a, b=1: None))
    assert (not broken(then, list(call_facts("f", later)))) == is_kept
