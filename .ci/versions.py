"""A short run of tests at the lowest versions that pyproject.toml allows, or at the newest that there are.

    python3 .ci/versions.py lowest | newest [PYTEST ARGUMENTS]

The lowest run on the machine's oldest supported Python, since they have no wheels for later ones, and the newest on its
newest. Each has an environment of its own, which is removed afterwards.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = [name for name in PROJECT["optional-dependencies"] if name not in ("dev", "docs")]
SHORT_RUN = [f"tests/test_{name}.py" for name in ("dependencies", "machine", "netcdf", "stored")]
_ASK_VERSION = "import ensurepip, sys; assert sys.version_info.releaselevel == 'final'; print(*sys.version_info[:3])"


def pythons() -> dict[tuple[int, ...], Path]:
    """Those on the PATH and those of pyenv, which the project supports, by version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    named = [path for folder in folders for path in folder.glob("python3.*") if re.fullmatch(r"\.\d+", path.suffix)]
    oldest, found = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split("."))), {}
    for path in [Path(sys.executable), *named]:
        answer = subprocess.run([path, "-c", _ASK_VERSION], capture_output=True, text=True)
        if not answer.returncode and (version := tuple(map(int, answer.stdout.split()))) >= oldest:
            found.setdefault(version, path)
    return found


def lowest_versions() -> list[str]:
    """Exact pins, so that a lower bound which cannot even be installed is a failure."""
    extras = [requirement for name in EXTRAS for requirement in PROJECT["optional-dependencies"][name]]
    pins = []
    for requirement in PROJECT["dependencies"] + extras:
        if not (bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
            sys.exit(f"pyproject.toml: give {requirement} a lower bound, as in name>=1.2.")
        pins.append(f"{bound[1]}=={bound[2]}")
    return pins


def main() -> int:
    if len(sys.argv) < 2 or (which := sys.argv[1]) not in ("lowest", "newest"):
        sys.exit(__doc__)
    version, python = (min if which == "lowest" else max)(pythons().items())
    print(f"The {which} versions, on Python {'.'.join(map(str, version))}", flush=True)
    wanted = [f".[{','.join(EXTRAS)}]", "pytest", *(lowest_versions() if which == "lowest" else [])]
    with tempfile.TemporaryDirectory(prefix=f"epifront-{which}-") as folder:
        inside = [Path(folder, "bin", "python"), "-m"]
        steps = [
            [python, "-m", "venv", folder],
            # It installs in seconds what takes pip a minute.
            [*inside, "pip", "install", "-q", "--disable-pip-version-check", "uv"],
            [*inside, "uv", "pip", "install", "-q", "--only-binary=:all:", "--no-binary=epifront", *wanted],
            [*inside, "pytest", "-q", "-p", "no:cacheprovider", *(sys.argv[2:] or SHORT_RUN)],
        ]
        for step in steps:
            if status := subprocess.run(step, cwd=ROOT).returncode:
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
