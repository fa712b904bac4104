import json
import os
import subprocess
import sys

import pytest

import epifront as ef


def strict(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    script = (
        "import sys, epifront.cli.commands, epifront.cli.wave_commands, epifront.cli.study_commands, "
        "epifront.cli.data_commands, epifront.cli.simulate_command; "
        "print({'numpy', 'sympy', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_analyze_as_json_and_as_text(command):
    arguments = ("analyze", "treatment-sir", "--set", "r=0.15", "--set", "k=0.3")
    result = strict(command(*arguments, "--json"))
    assert result["R0"] == pytest.approx(14 / 17)
    assert [(e["stable"], e["stable_well_mixed"]) for e in result["equilibria"]] == [
        (True,) * 2,
        (False,) * 2,
        (True,) * 2,
    ]
    assert "R0 < 1 does not mean safety" in command(*arguments).stdout


def test_no_outbreak_is_an_answer(command):
    result = strict(command("speed", "saturated-sirs", "--set", "N=0.5", "--json"))
    assert (result["kind"], result["speed"], result["fronts"]) == ("none", None, [])


def test_speed_is_verified_by_simulation(command):
    result = strict(command("speed", "fisher-kpp", "--set", "a=8", "--verify", "--json"))
    assert (result["speed"], result["linear_speed"], result["kind"]) == (pytest.approx(2.5), pytest.approx(2), "pushed")
    assert (result["verification"]["agrees"], result["fronts"][0]["behind"]) == (True, {"u": 1})


def test_profile_and_spectrum_write_figures(command, tmp_path):
    result = strict(command("profile", "relapse-seir", "--speed", 0.06, "-o", "wave.png", "--json"))
    assert (result["positive"], result["manifolds"]["behind"]["stable"]) == (False, None)
    result = strict(command("spectrum", "fisher-kpp", "--set", "a=8", "-o", "spectrum.svg", "--json"))
    assert (result["stable"], result["eigenvalues"][0]["real"]) == (True, pytest.approx(0, abs=1e-7))
    assert (tmp_path / "wave.png").read_bytes().startswith(b"\x89PNG")
    assert "essential, behind" in (tmp_path / "spectrum.svg").read_text()


def test_simulate_saves_a_run(command, tmp_path):
    options = ("--size", 10, "--until", 1, "--initial", "u=min(0.5, 1)", "-o", "run.nc", "--json")
    result = strict(command("simulate", "fisher-kpp", *options))
    assert result["front_speed"] is None
    assert result["final"]["total"]["u"] == pytest.approx(7.3105858, rel=1e-4)
    assert ef.open_run(tmp_path / "run.nc").sizes["t"] == 101


def test_a_builtin_is_written_out_with_comments_and_never_over_a_file(command, tmp_path):
    assert [entry["name"] for entry in strict(command("models", "--json"))["models"]] == list(ef.builtin_models())
    assert command("models", "seir", "--set", "beta=0.7", "-o", "mine.toml").returncode == 0
    assert command("models", "fox-rabies", "-o", "mine.toml").returncode == 2
    assert command("report", "mine.toml", "-o", "mine.toml").returncode == 2
    assert "# transmission rate" in (tmp_path / "mine.toml").read_text()
    assert ef.load(tmp_path / "mine.toml") == ef.load("seir").with_parameters(beta=0.7)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("analyze treatment-sir --set lamda=1", 2, "Did you mean 'lambda'"),
        ("analyze treatment-sir --set r", 2, "NAME=VALUE"),
        ("speed missing.toml", 2, "no such file"),
        ("simulate fisher-kpp -o nowhere/run.nc", 2, "folder does not exist"),
        ("profile fisher-kpp -o wave.xlsx", 2, "ends in .csv or .nc"),
        ("simulate fisher-kpp --until soon", 2, "--until"),
        ("simulate fisher-kpp --set r=-1 --initial u=2 --size 10 --until 5", 1, "t = 0.693"),
    ],
)
def test_failures_have_a_status_and_a_message_of_their_own(command, arguments, status, words):
    done = command(*arguments.split(), "--json")
    assert (done.returncode, done.stdout) == (status, "")
    assert words in done.stderr
    # An exception that nobody foresaw ends with status 1 too, and its text may hold the same words.
    assert done.stderr.startswith(("epifront: ", "Usage: ")) and "internal fault" not in done.stderr


@pytest.mark.parametrize("debug", ["", "1"])
def test_an_internal_fault_shows_a_traceback_only_on_request(debug):
    """In a process of its own, since it is Python that prints a traceback, as the process ends."""
    script = (
        "import epifront.cli.app as cli; cli.app.__class__.__call__ = lambda *_, **__: 1/0; import epifront.__main__"
    )
    environment = os.environ | {"EPIFRONT_DEBUG": debug}
    done = subprocess.run([sys.executable, "-c", script, "models"], env=environment, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, bool(debug))
    assert ("an internal fault (ZeroDivisionError" in done.stderr) != bool(debug)
