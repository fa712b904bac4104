"""Each solver in a process of its own, the peers in an environment of their own."""

import json
import subprocess
import sys
import venv
from pathlib import Path

from outbreak import Job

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
    def __init__(self, name: str, python: Path, reference: list[list[float]]) -> None:
        self.name, script = name, HERE / f"with_{name.lower().replace('-', '_')}.py"
        self.process = subprocess.Popen([python, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        print(json.dumps(reference), file=self.process.stdin, flush=True)

    def __call__(self, job: Job) -> Job:
        print(json.dumps(job), file=self.process.stdin, flush=True)
        assert self.process.stdout
        if not (answer := self.process.stdout.readline()):
            sys.exit(f"{self.name} failed on {job}")
        return {"solver": self.name} | job | json.loads(answer)


def race(entries: list[tuple[Worker, Job]], rounds: int) -> list[Job]:
    """The best time of each. They take turns, so that a busy spell of the machine falls on all alike."""
    results = [[worker(job) for worker, job in entries] for _ in range(rounds)]
    return [min(tries, key=lambda result: result["seconds"]) for tries in zip(*results, strict=True)]
