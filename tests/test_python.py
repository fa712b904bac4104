"""The Python interface: its documentation, the forms that its arguments take, and the words of its messages."""

import ast
import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest
import xarray as xr

import epifront as ef
from epifront.keywords import in_python
from epifront.observations.layout import Layout

SOURCE = Path(ef.__file__).parent
PUBLIC = {name: getattr(ef, name) for name in ef.__all__ if name[0] != "_"}
FUNCTIONS = {name: member for name, member in PUBLIC.items() if inspect.isfunction(member)}
QUICK_EXAMPLES = ("Model", "load", "loads", "analyze", "find_front", "Front", "linear_speed", "InputError", "observe")
# For the functions that take a model, what else they need.
NEEDED = {
    "analyze": {},
    "bifurcation": {"vary": {"r": (1, 2)}},
    "bounds": {"speed": 2.5},
    "find_front": {},
    "find_wave": {},
    "fit": {"table": "records.csv", "free": "D"},
    "linear_speed": {},
    "report": {"path": "report.html"},
    "sensitivity": {},
    "shoot_wave": {"speed": 2, "start": {"u": 0.1}},
    "simulate": {"size": 20, "until": 1},
    "spectrum": {},
    "sweep": {"vary": {"r": [1, 2]}},
    "threshold": {"vary": {"r": (1, 2)}, "where": "speed=2.5"},
}


def section(member, title):
    """The names that a section of the docstring describes."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n)", inspect.getdoc(member), re.MULTILINE | re.DOTALL)
    heads = [line.partition(" : ")[0] for line in found[1].splitlines() if line[:1].strip()] if found else []
    return [name.strip(" *") for head in heads for name in head.split(",")]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_describes_its_arguments_and_its_result(name):
    member = PUBLIC[name]
    assert ">>> " in member.__doc__
    if dataclasses.is_dataclass(member):
        fields = {field.name for field in dataclasses.fields(member) if field.name[0] != "_"}
        assert set(section(member, "Attributes")) <= fields
        assert [field for field in fields if not re.search(rf"\b{field}\b", member.__doc__)] == []
    elif name in FUNCTIONS or name in ("Model", "BlowUpError"):
        assert section(member, "Parameters") == [key for key in inspect.signature(member).parameters if key[0] != "_"]
    if name in FUNCTIONS and (result := inspect.signature(member).return_annotation) is not None:
        (described,) = section(member, "Returns")
        kind = typing.get_origin(result) or result
        assert kind is {"dict": dict, "xarray.Dataset": xr.Dataset}.get(described, PUBLIC.get(described))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK_EXAMPLES else [pytest.mark.slow]) for name in PUBLIC]
)
def test_every_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [doctest.DocTestRunner().run(test) for test in doctest.DocTestFinder().find(PUBLIC[name], globs={})]
    assert sum(result.attempted for result in results) and not any(result.failed for result in results)


def test_every_function_that_takes_a_model_looks_for_its_file():
    assert {name for name, one in FUNCTIONS.items() if "model" in inspect.signature(one).parameters} == NEEDED.keys()
    for name, needed in NEEDED.items():
        with pytest.raises(ef.InputError, match=r"missing\.toml"):
            FUNCTIONS[name](Path("missing.toml"), **needed)
        with pytest.raises(ef.InputError, match="model must be a Model, a built-in name"):
            FUNCTIONS[name]({"u": "u"}, **needed)


def test_a_name_a_path_and_a_model_give_one_answer(tmp_path):
    (path := tmp_path / "mine.toml").write_text((model := ef.load("seir")).to_toml(), encoding="utf-8")
    assert len({ef.linear_speed(source).speed for source in (model, "seir", path, str(path))}) == 1
    with pytest.raises(ef.InputError, match=r"loads\(text\)"):
        ef.analyze(model.to_toml())


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        ("Give a smaller --spacing; or a shorter --until.", "Give a smaller `spacing`; or a shorter `until`."),
        ("Give --size LX,LY in place of --radial.", "Give size=(LX, LY) in place of radial=True."),
        ("Give --day-first or --month-first.", "Give day_first=True or day_first=False."),
        ("Use --method speed with --bearing 90 or 270.", 'Use method="speed" with bearing=90 or 270.'),
        ("as in --vary k=0.1:2. For several", 'as in vary={"k": "0.1:2"}. For several'),
        ("give --cases 'new cases'.", 'give cases="new cases".'),
        ("Start it with --set D=VALUE.", "Start it with model.with_parameters(D=VALUE)."),
        ("--where folds: there is no such", 'where="folds": there is no such'),
        ("--weeks is iso or cdc, not 'a: b'.", "`weeks` is iso or cdc, not 'a: b'."),
        ("'1 --size' is no number\n    a --size\n      ^", "'1 --size' is no number\n    a --size\n      ^"),
    ],
)
def test_advice_names_pythons_arguments(advice, expected):
    assert in_python(advice) == expected


def test_every_option_that_a_message_names_is_an_argument_in_python():
    known = {key for one in FUNCTIONS.values() for key in inspect.signature(one).parameters}
    known |= {field.name for field in dataclasses.fields(Layout)} | {"model"}
    files = [path for path in SOURCE.rglob("*.py") if not {"cli", "explorer"} & set(path.relative_to(SOURCE).parts)]
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    flags = {flag for text in texts for flag in re.findall(r"(?<!\S)--[a-z][a-z-]*", text)}
    assert len(flags) > 40
    # These two are said only while a command runs.
    unknown = {flag for flag in flags if re.search(r"\w+", in_python(flag))[0] not in known}
    assert unknown <= {"--json", "--help"}


def test_python_and_the_command_each_get_their_own_words(command):
    with pytest.raises(ef.InputError, match=r"Give size=\(LX, LY\), or leave out `checkpoint`"):
        ef.simulate("fisher-kpp", checkpoint="kept")
    assert (
        "Give --size LX,LY, or leave out --checkpoint" in command("simulate", "fisher-kpp", "--checkpoint", "k").stderr
    )
    run = ef.simulate("fisher-kpp", size=20, until=1, initial={"u": 0})
    assert "Check `initial` against `size`" in run.warnings


@pytest.mark.parametrize("imports", ["import epifront, xarray", "import xarray, epifront"])
def test_a_file_opened_with_plain_xarray_has_the_accessor(imports, tmp_path):
    ef.save_sweep(ef.sweep("fisher-kpp", vary={"D": [4, 1, 9]}, quantities="linear_speed"), path := tmp_path / "s.nc")
    script = f"{imports}, sys; print(xarray.open_dataset(sys.argv[1]).epifront.dataset.attrs['format'])"
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "epifront sweep"
    assert sorted(xr.load_dataset(path).epifront.plot().lines[0].get_ydata()) == pytest.approx([2, 4, 6])


def test_a_scenario_that_names_its_model_stands_for_both(tmp_path):
    (path := tmp_path / "short.toml").write_text('model = "fisher-kpp"\nsize = 20\nuntil = 1\n')
    assert ef.simulate(path, initial="exp(-x^2)").equals(ef.simulate("fisher-kpp", scenario=path, initial="exp(-x^2)"))


def test_a_misspelt_argument_of_a_report_is_named(tmp_path):
    with pytest.raises(ef.InputError, match=r"no argument 'sise'\. Did you mean 'size'"):
        ef.report("fisher-kpp", tmp_path / "report.html", sise=20)


def test_a_part_of_a_run_is_refused_by_the_accessor():
    with pytest.raises(ef.InputError, match="only a part of a run"):
        ef.simulate("fisher-kpp", size=20, until=1).isel(t=-1).epifront.plot()
