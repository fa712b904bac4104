"""What we ask of the system: the limits of control groups, read from a mock of Linux's files; modes; and locks."""

import math
import os
import stat

import pytest

import epifront as ef
from epifront import machine
from epifront.files import write_text
from epifront.simulation.backends.tiles.tile_set import thread_count
from epifront.simulation.memory import available_memory
from epifront.studies.sweeps.pools import core_count

V2 = "30 23 0:26 {top} {folder}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 {top} {folder}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {top} {folder}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} {folder}/memory rw - cgroup cgroup rw,memory\n"
)


@pytest.fixture
def linux(tmp_path, monkeypatch):
    def lay_out(groups, mounts, files, top="/"):
        files = files | {"cgroup": groups, "mountinfo": mounts.format(top=top, folder=tmp_path)}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.delenv("EPIFRONT_THREADS", raising=False)
    return lay_out


def test_a_job_in_cgroups_v2_is_bound_by_the_groups_above_it(linux):
    files = {
        "v2/slurm/cpu.max": "250000 100000",
        "v2/slurm/memory.max": 9_000_000,
        "v2/slurm/job/memory.max": 5_000_000,
        "v2/slurm/job/memory.current": 3_000_000,
        "v2/slurm/job/memory.stat": "anon 1000000\nactive_file 500000\ninactive_file 1500000",
        "v2/slurm/job/step/memory.max": "max",
        "v2/slurm/job/step/cpu.max": "max 100000",
        "v2/slurm/other/memory.max": 1,
    }
    linux("0::/slurm/job/step", V2, files)
    assert (thread_count(), core_count(), available_memory()) == (3, 3, 4_000_000)


@pytest.mark.parametrize(("top", "below"), [("/", "docker/abc/"), ("/docker/abc", "")])
def test_cgroups_v1_on_the_host_and_in_a_container(linux, top, below):
    files = {
        f"cpu,cpuacct/{below}cpu.cfs_quota_us": 50_000,
        f"cpu,cpuacct/{below}cpu.cfs_period_us": 100_000,
        f"cpu,cpuacct/{below}job/cpu.cfs_quota_us": -1,
        f"cpu,cpuacct/{below}job/cpu.cfs_period_us": 100_000,
        f"memory/{below}memory.limit_in_bytes": 9223372036854771712,
        f"memory/{below}job/memory.limit_in_bytes": 8_000_000,
        f"memory/{below}job/memory.usage_in_bytes": 3_000_000,
        f"memory/{below}job/memory.stat": "inactive_file 7\ntotal_inactive_file 1000000",
    }
    linux("4:memory:/docker/abc/job\n3:cpuset:/\n2:cpu,cpuacct:/docker/abc/job\n0::/", V1 + V2, files, top)
    assert (thread_count(), core_count(), available_memory()) == (1, 1, 6_000_000)


def test_without_control_groups_there_is_no_limit(linux):
    assert (machine.usable_cores(), machine.cgroup_memory_left()) == (64, math.inf)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_file_that_is_written_again_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "result.txt").write_text("old")
    path.chmod(mode)
    write_text(path, "new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)


def test_a_store_in_use_is_refused_and_free_again_afterwards(tmp_path):
    def sweep(**options):
        vary, store = {"r": [1, 4]}, tmp_path / "points.store"
        return ef.sweep(ef.load("fisher-kpp"), vary=vary, quantities="linear_speed", store=store, workers=1, **options)

    def intrude(*_):
        with pytest.raises(ef.InputError, match="another sweep is using") as refusal:
            sweep(fresh=True)
        refusals.append(refusal)

    refusals = []
    sweep(progress=intrude)
    assert refusals and sweep().encoding["resumed"] == 2
