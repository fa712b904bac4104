"""Checkpoints, and what a run asks of memory and disk."""

import errno
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from test_plane import BUMP, DELAYED, FISHER

import epifront as ef
from epifront.simulation import checkpoints as store

CULL = {"polygon": [[0, -9], [9, -9], [9, 9]], "start": 1.3, "densities": {"u": "0.5*u"}}
OPTIONS = {"size": (60, 60), "until": 5, "initial": {"u": BUMP}, "spacing": 0.6, "snapshots": 4}


def stop_at(calls):
    def progress(description, done):
        seen.append(done)
        if len(seen) == calls:
            raise KeyboardInterrupt

    seen = []
    return progress


def assert_resumes_exactly(model, options, folder, interruptions, after):
    for _ in range(interruptions):
        with pytest.raises(KeyboardInterrupt):
            ef.simulate(model, checkpoint=folder, progress=stop_at(after), **options)
    resumed = ef.simulate(model, checkpoint=folder, **options)
    assert resumed.encoding["resumed"] and resumed.identical(ef.simulate(model, **options))


@pytest.fixture
def eager(monkeypatch):
    """A checkpoint every few steps."""
    ticks = iter(range(10**6))
    monkeypatch.setattr("epifront.simulation.recording.monotonic", lambda: next(ticks))
    monkeypatch.setattr(store, "SECONDS_BETWEEN_CHECKPOINTS", 13)


@pytest.mark.parametrize("scenario", [None, {"interventions": [CULL]}])
def test_a_run_stopped_again_and_again_ends_the_same(tmp_path, eager, scenario):
    whole, stops = ef.simulate(DELAYED, scenario=scenario, **OPTIONS), 0
    while True:
        try:
            resumed = ef.simulate(DELAYED, scenario=scenario, checkpoint=tmp_path, progress=stop_at(6), **OPTIONS)
            break
        except KeyboardInterrupt:
            stops += 1
            assert stops < 30
    assert stops >= 3 and resumed.encoding["resumed"] and resumed.identical(whole)


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, eager, monkeypatch):
    saves, save = [], np.savez

    def filling(stream, **arrays):
        saves.append(None)
        if len(saves) < 4:
            return save(stream, **arrays)
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(ef.InputError, match="No space left"):
        patch.setattr(np, "savez", filling)
        ef.simulate(DELAYED, checkpoint=tmp_path, **OPTIONS)
    resumed = ef.simulate(DELAYED, checkpoint=tmp_path, **OPTIONS)
    assert resumed.encoding["resumed"] and resumed.identical(ef.simulate(DELAYED, **OPTIONS))


def test_another_run_does_not_use_a_checkpoint_and_a_damaged_one_is_named(tmp_path):
    ef.simulate(FISHER, checkpoint=tmp_path, **OPTIONS)
    assert not ef.simulate(FISHER.with_parameters(r=2), checkpoint=tmp_path, **OPTIONS).encoding["resumed"]
    for path in tmp_path.glob("*/*.npz"):
        path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ef.InputError, match="damaged"):
        ef.simulate(FISHER, checkpoint=tmp_path, **OPTIONS)


def test_a_killed_command_goes_on_and_tidies_up(tmp_path, command):
    (tmp_path / "m.toml").write_text(DELAYED.to_toml())
    arguments = ["simulate", "m.toml", "--size", "60,60", "--until", "5", "--spacing", "0.3", "-o", "run.nc"]
    script = "import epifront.simulation.checkpoints as c; c.SECONDS_BETWEEN_CHECKPOINTS = 0; import epifront.__main__"
    with subprocess.Popen([sys.executable, "-c", script, *arguments], cwd=tmp_path) as process:
        while process.poll() is None and not any(tmp_path.glob("run.nc.checkpoint/*/*.npz")):
            time.sleep(0.002)
        process.send_signal(signal.SIGKILL)
    assert not (tmp_path / "run.nc").exists()
    assert "resumed" in command(*arguments).stdout
    assert ef.open_run(tmp_path / "run.nc").u.equals(ef.simulate(DELAYED, size=(60, 60), until=5, spacing=0.3).u)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.toml", "run.nc"]


def test_memory_is_a_few_doubles_a_cell_however_many_snapshots(monkeypatch):
    monkeypatch.setattr("epifront.simulation.dataset._BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("epifront.simulation.plane.recording._MOST_BYTES_IN_MEMORY", 0)
    options = {"size": (900, 900), "spacing": 1, "initial": {"u": "exp(-(x - 9)^2/9 - y^2/9)"}, "until": 3}
    ef.simulate(FISHER, **options | {"size": (20, 20)})
    tracemalloc.start()
    ef.simulate(FISHER, snapshots=12, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8 * 901**2


def test_a_run_too_large_for_memory_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setenv("EPIFRONT_MEMORY_GB", "0.5")
    with pytest.raises(ef.InputError, match=r"needs about \d.* GB of it for the delay's history; 0.5 GB is free"):
        ef.simulate(DELAYED, size=(6000, 6000), until=50)


@pytest.mark.parametrize(("version", "words"), [("0.1.10", "an older epifront"), ("10.0.0", "another epifront")])
def test_a_pass_that_another_release_began_is_never_taken_for_our_own(tmp_path, eager, monkeypatch, version, words):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, "__version__", version)
        ef.simulate(DELAYED, checkpoint=tmp_path, progress=stop_at(6), **OPTIONS)
    # The first of these finishes the pass and writes it anew.
    for _ in range(2):
        with pytest.warns(ef.OlderResultsWarning, match=f"{words} .{version};"):
            assert words in ef.simulate(DELAYED, checkpoint=tmp_path, **OPTIONS).warnings


def test_a_checkpoint_in_use_is_refused_and_left_alone(tmp_path):
    first = store.Checkpoints(tmp_path / "kept", "a run")
    with first.opened():
        with (
            pytest.raises(ef.InputError, match="already using"),
            store.Checkpoints(tmp_path / "kept", "a run").opened(),
        ):
            pass
        assert first.folder.exists()
    assert not list(tmp_path.iterdir())
