import os
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

import epifront as ef
from epifront.errors import Offer, offering, remedy
from epifront.present import second_process as module
from epifront.present.runs import Runs
from epifront.present.second_process import second_process


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(module, "usable_cores", lambda: 2)
    monkeypatch.delenv("EPIFRONT_THREADS")


def process_id(progress):
    print("noise")
    if progress:
        progress("half way", 0.5)
    return os.getpid()


def refusal(progress):
    raise ef.InputError(remedy(size="a --size", spacing="a --spacing"))


def fatal_elsewhere(home, progress):
    return "done here" if os.getpid() == home else os._exit(1)


def endless(progress):
    while True:
        progress(str(os.getpid()), 0.0)
        time.sleep(0.01)


def test_results_refusals_and_progress_come_back():
    seen = []
    with offering(Offer(frozenset({"--size"}), "")), second_process() as delegate:
        first, _, refused = delegate([process_id, process_id, refusal])
        assert first(lambda *report: seen.append(report)) != os.getpid() and seen == [("half way", 0.5)]
        with pytest.raises(ef.InputError, match=r"^Give a --size\.$"):
            refused(None)


def test_the_jobs_of_a_process_that_dies_are_done_here():
    with second_process("no_such_module") as delegate:
        (job,) = delegate([partial(fatal_elsewhere, os.getpid())])
        assert job(None) == "done here"
    with second_process() as delegate:
        jobs = delegate([partial(fatal_elsewhere, os.getpid()), process_id])
        assert [job(None) for job in jobs] == ["done here", os.getpid()]


def test_one_core_is_left_to_one_process(monkeypatch):
    monkeypatch.setattr(module, "usable_cores", lambda: 1)
    with second_process() as delegate:
        assert delegate([process_id])[0](None) == os.getpid()


def test_an_interruption_leaves_no_process():
    def interrupt(description, _):
        raise KeyboardInterrupt(int(description))

    with pytest.raises(KeyboardInterrupt) as stop, second_process() as delegate:
        delegate([endless])[0](interrupt)
    assert not psutil.pid_exists(stop.value.args[0])


@pytest.mark.slow
def test_a_report_is_the_same_with_it_and_without(tmp_path):
    def page(**environment):
        words = [sys.executable, "-m", "epifront", "report", "delayed-sir", "--bearing", "30", "--json", "-o", "r.html"]
        printed = subprocess.check_output(words, cwd=tmp_path, env=os.environ | environment)
        return printed, (tmp_path / "r.html").read_text("utf-8")

    assert page() == page(EPIFRONT_THREADS="1")


def test_the_run_of_a_report_is_that_of_simulate():
    model, options = ef.load("fisher-kpp"), {"size": 30, "until": 2, "boundary": "zero"}
    assert Runs(model, options).on_a_line(None).identical(ef.simulate(model, **options))
