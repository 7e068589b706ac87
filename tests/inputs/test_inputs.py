"""What users supply: read right however it was saved, or refused with its cause."""

import json
import warnings

import numpy as np
import pytest

from helpers import WORLD, brusselator, follow, stored
from liley.model import model
from nftpetsc import InputError, InputWarning
from nftpetsc.api.model_file import load_model
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.parameter_file import read_parameter_file
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.pde.values import resolve_values

TOML = """# µ
tau_e = "32.209 ms"
hr_e = -70.5
v = { value = 1.5, unit = "m/s" }
tau_i = "92260 µs"
"""
JSON = """{
"tau_e": "32.209 ms", "hr_e": -70.5,
"v": {"value": 1.5, "unit": "m/s"}, "tau_i": "92260 µs"}
"""
EXPECTED = {"tau_e": 0.032209, "hr_e": -70.5, "v": 150.0, "tau_i": 0.09226}


def read(path):
    with Sheet(Grid(3, 2, 1, 1), 1, WORLD) as sheet:
        return resolve_values(model, read_parameter_file(path), sheet)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("name", "text"), [("p.toml", TOML), ("p.json", JSON), ("p.txt", JSON)])
def test_parameter_files_read_the_same_however_saved(tmp_path, name, text, newline, encoding):
    (tmp_path / name).write_bytes(text.replace("\n", newline).encode(encoding))
    values = read(tmp_path / name)
    assert {key: values[key] for key in EXPECTED} == EXPECTED


def test_maps_in_files_with_units_and_pasted_signs(tmp_path):
    table = np.arange(1.0, 7).reshape(2, 3)
    np.save(tmp_path / "map.npy", np.asfortranarray(table).astype(">f4"))
    text = '[parameters]\nhr_e =\u00a0−71\np_ee = {value = "map.npy", unit = "kHz"}\n'
    text += f"p_ei = {table.tolist()}"
    (tmp_path / "p.toml").write_text(text, "utf-8")
    values = read(tmp_path / "p.toml")
    assert values["hr_e"] == -71
    assert np.array_equal(values["p_ee"], 1000 * table) and np.array_equal(values["p_ei"], table)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("1e3", "s", 1000), ("5ms", "s", 0.005), ("−0.07 V", "mV", -70), ("2 /ms", "1/s", 2000),
     ("2 1/ms", "1/s", 2000), ("40 Hz", "1/s", 40), ("3 s^-1", "1/s", 3), ("1 mm⁻¹", "1/cm", 10),
     ("5 mm^2", "cm^2", 0.05), ("104 %", "", 1.04)],
)  # fmt: skip
def test_units(text, unit, value):
    assert parse_quantity(text, unit, "x") == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tau_E = 0.03", "Did you mean 'tau_e'"),
        ("tau_e = 0,03", "decimal point"),
        ('tau_e = "0,03"', "decimal point"),
        ("tau_e = 32 ms", "in quotes"),
        ('tau_e = "32 mV"', "is in s, so it cannot be given in mV"),
        ('tau_e = "32 flurb"', "flurb"),
        ('tau_e = "1 s**9**9**9"', "not a number"),
        ('p_ee = "2 250"', "not a number"),
        ("tau_e = nan", "not finite"),
        ("tau_e = 1" + "0" * 400, "not finite"),
        ("tau_e = 0", "must be positive"),
        ("p_ee = -1", "cannot be negative"),
        ("r = true", "not a number"),
        ("r = 1\nr = 2", "The line is 'r = 2'"),
        ('{"r": 1, "r": 2}', "given twice"),
        ('{"r": null}', "not a number"),
        ('{"r": ' + "[" * 100_000, "not valid JSON"),
        ("r = { valeu = 1 }", "value and a unit"),
        ("p_ee = [[1, 2], [3, 4], [5, 6]]", r"needs \(2, 3\)"),
        ("p_ee = [[1, 2, 3], [4, -5, 6]]", "-5 in the map for p_ee is impossible"),
        ('p_ee = [[1, 2, 3], [4, "5", 6]]', "real numbers"),
        ('p_ee = "absent.npy"', "cannot read"),
        ("", "sets no parameter"),
        ("\0\1\2\3 binary", "not a text file"),
    ],
    ids=lambda text: text[:20].replace("\0", ""),
)
def test_bad_parameter_files(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "p.toml")


def test_a_pickled_map_is_not_run(tmp_path):
    np.save(tmp_path / "map.npy", np.full((2, 3), None))
    (tmp_path / "p.json").write_text(json.dumps({"p_ee": "map.npy"}))
    with pytest.raises(InputError, match=r"not a whole \.npy file of numbers"):
        read(tmp_path / "p.json")


def test_damaged_files_give_a_value_or_a_message(tmp_path):
    random, outcomes = np.random.default_rng(3), set()
    for trial in range(300):
        data = bytearray((TOML, JSON)[trial % 2].encode())
        for place in random.integers(len(data), size=random.integers(1, 3)):
            data[place] = random.choice(list(b'0.,-e"{}[]=:/*^ \nms\0\xff'))
        (tmp_path / "p").write_bytes(data)
        try:
            outcomes.add(all(np.isfinite(value) for value in read(tmp_path / "p").values()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter": "R"}, "Did you mean 'r'"),
        ({"stop": 1.0}, "is empty"),
        ({"stop": -1}, "cannot be negative"),
        ({"start": "inf"}, "not finite"),
        ({"grid": 0}, "positive whole"),
        ({"grid": 10**6}, "GiB of memory"),
        ({"length": (1, -1)}, "positive, finite"),
        ({"eigensolver": "slepk"}, "Did you mean 'slepc'"),
        ({"eigenvalues": 0}, "from 1 to 256"),
        ({"equilibrium": 4}, "no equilibrium 4"),
        ({"values": {"heq_ee": -72.293}}, "hr_e and heq_ee"),
        ({"values": {"r": np.ones((6, 6))}}, "only a number"),
        ({"values": {"p_ee": np.ones((6, 6))}, "eigensolver": "fourier"}, "p_ee is not uniform"),
        ({"values": {"p_ee": lambda x, y: np.where(x + y > 21, np.nan, 1)}}, "nan in the map"),
        ({"values": {"p_ee": lambda x, y: 1 / 0}}, "division by zero"),
    ],
)
def test_bad_requests_are_refused_on_all_ranks_and_write_nothing(folder, changes, message):
    request = {"parameter": "r", "start": 1.0, "stop": 1.01, "grid": 6} | changes
    with pytest.raises(InputError, match=message):
        follow(folder, model, **request)
    assert not list(folder.iterdir())


def test_unusual_values_are_warned_of_once_and_usual_ones_not(folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        follow(folder, model, "r", 1, 1.01, grid=2, values={"tau_e": 32.209, "heq_ie": -76})
    assert [(w.category, str(w.message)) for w in caught] == [
        (InputWarning, "tau_e = 32.209 s is outside its physiological range, 0.005 to 0.15 s. "
                       "Is it in other units? Bare numbers are in s."),
        (InputWarning, "heq_ie = -76 mV is outside its physiological range, -90 to -77.293 mV."),
    ]  # fmt: skip


def test_the_start_defaults_to_the_value_set(folder):
    report = follow(folder, brusselator(), "A", None, 2.2, values={"A": 2.1}, grid=4)
    assert report.branches[0].parameter[0] == stored(folder, "parameters/A")[0] == 2.1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("model.equation(u, -u +", "line 5: .*never closed"),
        ("model.equation(u, math.exp(u))", "line 5: .*from sympy"),
        ("model.field('u')", "line 5: u is declared twice"),
        ("del model", "must define one"),
        ("raise SystemExit(0)", "line 5: SystemExit"),
    ],
)
def test_an_error_in_a_model_file_names_its_own_line(tmp_path, body, message):
    head = "import math\nimport nftpetsc\nmodel = nftpetsc.Model('m')\nu = model.field('u')\n"
    (tmp_path / "m.py").write_bytes((head + body).replace("\n", "\r\n").encode("utf-16"))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "m.py")
