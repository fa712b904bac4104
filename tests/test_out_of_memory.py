"""Advice on memory names only options of the command that gives it."""

import re
from pathlib import Path

import pytest

import epifront as ef
from epifront.cli import commands, data_commands, explore_command, simulate_command, study_commands, wave_commands  # noqa: F401
from epifront.cli.app import app
from epifront.simulation.line import domain, growth, recording

EXAMPLES = Path(__file__).parents[1] / "docs/examples"
RECORDS = EXAMPLES / "synthetic-outbreak.csv"
FIT = f"fit {EXAMPLES / 'logistic.toml'} {RECORDS} --free D --time-unit month"
ARGUMENTS = {
    "bounds": "seir --speed 1",
    "threshold": "seir --vary beta=0:1 --where R0=1",
    "bifurcation": "seir --vary beta=0:1",
    "fit": f"seir {RECORDS} --free beta",
    "observe": str(RECORDS),
    "reproduce": "-o papers",
}


def exhausted(*_, **__):
    raise MemoryError


def options_in(text):
    return set(re.findall(r"--[a-z][a-z-]+", text))


def assert_only_its_own(command, name, said):
    assert options_in(said) <= set(re.findall(r"(?m)^  (?:-\w, )?(--[a-z-]+)", command(name, "--help").stdout))


@pytest.mark.parametrize("name", [registered.callback.__name__ for registered in app.registered_commands])
def test_running_out(command, monkeypatch, name):
    for first_step in ("sources.load", "observations.observe.observe", "papers.replication.reproduce"):
        monkeypatch.setattr(f"epifront.{first_step}", exhausted)
    monkeypatch.setattr("epifront.model.catalogue.builtin_models", exhausted)
    monkeypatch.setattr(explore_command, "require", exhausted)
    done = command(name, *ARGUMENTS.get(name, "seir").split())
    assert done.returncode == 1 and re.search(r"epifront: out of memory\. \w+", done.stderr)
    assert_only_its_own(command, name, done.stderr)


def test_a_part_of_a_report_that_runs_out_is_no_internal_fault(command, monkeypatch):
    monkeypatch.setattr("epifront.simulation.solving.solve", exhausted)
    said = " ".join(command("report", "fisher-kpp").stdout.split())
    assert "out of memory. Give a smaller --size" in said and "internal fault" not in said


LIMITS = {
    "nodes": [(domain, "MOST_VALUES", 100)],
    "growth": [(growth, "MOST_VALUES", 100)],
    "snapshots": [(domain, "MOST_KEPT", 100), (recording, "MOST_KEPT", 100)],
}


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    "words",
    [
        "simulate fisher-kpp",
        "speed fisher-kpp --verify",
        "sweep fisher-kpp --vary r=1,2 --quantity simulation --workers 1",
        pytest.param("report fisher-kpp", marks=pytest.mark.slow),
    ],
)
def test_a_run_on_a_line_that_is_refused(command, monkeypatch, words, limit):
    for change in LIMITS[limit]:
        monkeypatch.setattr(*change)
    done = command(*words.split(), "--json")
    said = re.search(r"(limit (is|of) 100 values|over 2 GB).*", done.stdout + done.stderr)[0]
    assert options_in(said)
    assert_only_its_own(command, words.split()[0], said)


@pytest.mark.parametrize(
    "words",
    [
        "simulate fisher-kpp --size 40,30",
        "sweep fisher-kpp --vary r=1,2 --quantity simulation --size 40,30 --until 1 --workers 1",
    ],
)
def test_a_run_in_the_plane_that_is_refused(command, monkeypatch, words):
    monkeypatch.setenv("EPIFRONT_MEMORY_GB", "1e-6")
    done = command(*words.split(), "--json")
    said = re.search(r"is free\..*", done.stdout + done.stderr)[0]
    assert options_in(said)
    assert_only_its_own(command, words.split()[0], said)


def test_a_fit_whose_run_is_refused(command, monkeypatch):
    monkeypatch.setattr(domain, "MOST_VALUES", 100)
    done = command(*FIT.split())
    assert "limit is 100 values in all compartments. Try --method speed" in done.stderr
    assert_only_its_own(command, "fit", done.stderr)


def test_fewer_snapshots_are_advised_only_where_they_would_help(monkeypatch):
    monkeypatch.setattr(domain, "MOST_KEPT", 100)
    for snapshots, helps in ((500, True), (20, False)):
        with pytest.raises(ef.InputError, match="smaller `size` or a wider `spacing`") as refusal:
            ef.simulate(ef.load("fisher-kpp"), snapshots=snapshots)
        assert ("`snapshots`" in str(refusal.value)) == helps
