import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from browser import explorer
from manual import blocks, commands

import epifront as ef
from epifront.simulation.maps.scenario import read_scenario

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
LONG_PAGES = ("commands.md", "studies.md", "maps.md", "tutorial.md", "data.md", "papers.md")
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def run(words, command):
    """Returns what it prints. Commands for a cluster are run, on a real one, with the tests of sweeps."""
    match words:
        case ["make", target]:
            subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)
        case ["pip", "install", what]:
            assert set(re.findall(r"\w+", what)) <= EXTRAS.keys()
        case ["epifront", "explore", *arguments]:
            with explorer(*arguments) as (url, _):
                return url
        case ["epifront", *arguments] if "--scheduler" not in arguments:
            done = command(*arguments)
            assert done.returncode == 0, (words, done.stderr)
            return done.stdout
        case _:
            assert words[0] == "dask" or "--scheduler" in words
    return ""


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in LONG_PAGES else [])
        for name, path in PAGES.items()
        if "```" in path.read_text(encoding="utf-8")
    ],
)
def test_every_command_and_snippet_runs_and_prints_what_is_quoted(name, command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    printed, names = "", {}
    for kind, text in blocks(PAGES[name].read_text(encoding="utf-8")):
        if kind == "toml":
            file = Path(named[1] if (named := re.match(r"# (\S+\.toml)", text)) else "block.toml")
            file.write_text(text, encoding="utf-8")
            assert ef.load(file) if "[equations]" in text or "[next]" in text else read_scenario(file)
        elif kind == "sh":
            printed = "".join(run(words, command) for words in commands(text))
        elif kind == "text":
            assert all(line in printed for line in text.splitlines()), printed
        elif kind == "python":
            exec(text, names)
        else:
            assert kind == "bash" and subprocess.run(["bash", "-n"], input=text, text=True).returncode == 0


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_somewhere(name):
    text = PAGES[name].read_text(encoding="utf-8")
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text):
        file, _, anchor = link.partition("#")
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.is_file(), link
        titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_every_public_name_is_in_the_manual():
    text = PAGES["python.md"].read_text(encoding="utf-8")
    assert [name for name in ef.__all__ if name[0] != "_" and getattr(ef, name) and f"`{name}" not in text] == []
    assert f"version: {ef.__version__}" in (ROOT / "CITATION.cff").read_text()
