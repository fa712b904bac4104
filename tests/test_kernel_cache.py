import os
import subprocess
import sys
import uuid
from itertools import pairwise

import pytest

import epifront as ef
from epifront.codegen.cache import compiled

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


def test_a_new_model_on_a_line_compiles_nothing():
    def compiled_modules():
        return {name for name in sys.modules if name.startswith("epifront_compiled_")}

    ef.simulate(ef.load("fisher-kpp"), until=1)
    before = compiled_modules()
    names = "ABCDEFGHJKLMN"
    equations = "".join(f'{b} = "{a}*exp(-{b})/3 - {b}"\n' for a, b in pairwise(names))
    model = ef.loads(f'infected = ["A"]\n[equations]\nA = "A*(1 - A)"\n{equations}[diffusion]\nA = 1')
    assert ef.simulate(model, until=1, size=20)["N"].max() > 0
    assert before and compiled_modules() == before
