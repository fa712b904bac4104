import os
import subprocess
import sys
import uuid

import pytest
from disguise import disguised
from models import treatment

import epifront as ef
from epifront.codegen.cache import compiled
from epifront.codegen.line_loops import line_loops
from epifront.model.model import system_of

PROBE = """
from epifront.codegen.cache import compiled
double = compiled("def double(v):\\n    return 2*v\\n", {"double": "f8(f8)"}).double
print(double(2.0), "loaded" if double.stats.cache_hits else "compiled")
"""


def start(**environment):
    return subprocess.Popen(
        [sys.executable, "-c", PROBE], env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def answer(process):
    return process.communicate()[0].split()


@pytest.mark.slow
def test_two_processes_share_a_cache_and_damage_heals(tmp_path):
    cache = {"EPIFRONT_CACHE_DIR": str(tmp_path)}
    assert [answer(process)[0] for process in [start(**cache), start(**cache)]] == ["4.0", "4.0"]
    assert answer(start(**cache)) == ["4.0", "loaded"]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert answer(start(**cache)) == ["4.0", "compiled"]


@pytest.mark.slow
def test_an_unwritable_home_falls_back_to_a_private_folder(tmp_path):
    (tmp_path / "home").touch()
    nowhere = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "EPIFRONT_CACHE_DIR": "", "TMPDIR": str(tmp_path)}
    assert [answer(start(**nowhere)) for _ in range(2)] == [["4.0", "compiled"], ["4.0", "loaded"]]
    (folder,) = tmp_path.glob("epifront-*")
    folder.chmod(0o777)
    assert answer(start(**nowhere)) == ["4.0", "compiled"]


def test_the_entries_longest_unused_make_room_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIFRONT_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("EPIFRONT_CACHE_MB", "2.5")

    def kernel(source):
        module = compiled(source, {"double": "f8(f8)"})
        del sys.modules[module.__name__]
        return tmp_path / module.__name__

    sources = [f"def double(v):\n    return 2*v  # {uuid.uuid4()}\n" for _ in range(3)]
    used, unused = map(kernel, sources[:2])
    stopped, foreign = tmp_path / f"sweep-{'a' * 20}.store", tmp_path / "sweep-mine.store"
    for file in (used / "ballast", unused / "ballast", stopped, foreign):
        file.write_bytes(bytes(10**6))
    for time, entry in enumerate((foreign, used, unused, stopped)):
        os.utime(entry, (time, time))
    kernel(sources[0])
    newest = kernel(sources[2])
    assert set(tmp_path.iterdir()) == {used, stopped, newest, foreign}
    monkeypatch.setenv("EPIFRONT_CACHE_MB", "plenty")
    with pytest.raises(ef.InputError, match="EPIFRONT_CACHE_MB"):
        kernel(sources[1])


def test_kernel_source_holds_no_names_and_no_parameter_values():
    source = line_loops(system_of(treatment())).source
    assert source == line_loops(system_of(treatment(r=0.3, Ds=0))).source
    assert "lambda" not in source
    assert line_loops(system_of(disguised(ef.load("fisher-kpp"), 1.0, 1.0, 1.0))).source.isascii()
