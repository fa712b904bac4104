"""Each solver in a process of its own, the peers in an environment of their own."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
from serving import Job

HERE = Path(__file__).parent
PEERS = ("py-pde==0.59.0", "rocket-fft==0.4.1", "devito==4.8.23")


def peers_python(folder: Path) -> Path:
    python, done = folder / "bin" / "python", folder / "installed"
    if not done.exists() or done.read_text() != " ".join(PEERS):
        print(f"Installing the peers in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *PEERS], check=True)
        done.write_text(" ".join(PEERS))
    return python


class Worker:
    def __init__(self, name: str, python: Path) -> None:
        self.name, script = name, HERE / f"with_{name.lower().replace('-', '_')}.py"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([python, script], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **pipes)

    def __call__(self, job: Job) -> tuple[Job, np.ndarray]:
        """The job with its time and other facts, and I at the end."""
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "field.npy")
            print(json.dumps(job | {"file": str(file)}), file=self.process.stdin, flush=True)
            if not (answer := self.process.stdout.readline()):
                sys.exit(f"{self.name} failed on {job}")
            return {"solver": self.name} | job | json.loads(answer), np.load(file)
