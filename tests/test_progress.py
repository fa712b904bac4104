"""What commands say on standard error while they work. Nothing here depends on how long anything takes."""

import io
import json
import re
import sys
import threading
from pathlib import Path

import pytest

from epifront.cli import progress

EXAMPLES = Path(__file__).parents[1] / "docs/examples"
RECORDS = EXAMPLES / "synthetic-outbreak.csv"


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Condition()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def shows(self, pattern):
        with self.written:
            return self.written.wait_for(lambda: re.search(pattern, self.getvalue()), timeout=30)


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setenv("TERM", "xterm")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_stage_shows_without_reporting_and_a_share_only_if_counted(at_once, monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    with progress.showing_progress():
        progress.stage("Thinking [hard]")
        assert screen.shows(r"Thinking \[hard\]")
        progress.stage("Fitting", counted=False)("simulation 3", 0.5)
        assert screen.shows("Fitting, simulation 3") and "%" not in screen.getvalue()
        progress.stage("Sweeping")("1 of 4 points", 0.25)
        assert screen.shows("Sweeping, 1 of 4 points.*25%")
    assert ("\x1b" in screen.getvalue()) == is_terminal
    assert capsys.readouterr().out == ""


def test_short_work_shows_nothing(command):
    assert command("analyze", "seir").stderr == ""


def test_progress_stays_out_of_the_json(command, at_once, monkeypatch):
    screen, begin = Screen(False), progress._set

    def begin_and_wait(state):
        begin(state)
        assert screen.shows(state.text)

    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_set", begin_and_wait)
    done = command("speed", "fisher-kpp", "--json")
    assert json.loads(done.stdout)["speed"] == pytest.approx(2)
    assert re.search(r"(?m)^\[\d+:\d\d\] Finding the front$", screen.getvalue())


@pytest.mark.parametrize(
    ("words", "solver", "shown"),
    [
        ("speed seir", "waves.front.find_front", "Finding the front"),
        ("speed fisher-kpp --sensitivity", "studies.sensitivity.sensitivity_of", "Finding the sensitivities"),
        ("profile fisher-kpp", "waves.heteroclinic.find_wave", "Finding the wave"),
        ("spectrum fisher-kpp", "waves.spectrum.spectrum", "spectrum"),
        ("bounds seir --speed 1", "waves.bounds.result.bounds", "Checking the bounds"),
        ("analyze seir", "periodic.analysis.analyze", "equilibria"),
        ("threshold seir --vary beta=0:1 --where R0=1", "studies.threshold.threshold", "threshold"),
        ("bifurcation seir --vary beta=0:1", "studies.bifurcation.bifurcation", "branches"),
        ("sweep seir --vary beta=1,2", "studies.sweeps.sweep.sweep", "Sweeping"),
        ("simulate seir", "simulation.run.simulate", "Simulating"),
        ("report fisher-kpp", "present.findings.spectrum", "spectrum"),
        (f"fit seir {RECORDS} --free beta", "observations.fitting.fit.fit", "Fitting"),
        (f"observe {RECORDS}", "observations.observe.observe", "Measuring"),
        ("reproduce -o papers", "papers.replication.reproduce", "Reproducing"),
    ],
)
def test_every_command_names_its_work_before_it_begins(command, monkeypatch, words, solver, shown):
    seen = []

    def interrupted(*_, **__):
        seen.append(progress._display.state)
        raise KeyboardInterrupt

    monkeypatch.setattr(f"epifront.{solver}", interrupted)
    command(*words.split())
    assert shown in seen[0].text and seen[0].done is None
    assert not progress._display._thread.is_alive()
