import os
import subprocess
import sys

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("EPIFRONT_THREADS", "1")


@pytest.fixture
def command(tmp_path):
    """Run the epifront command in a scratch folder."""

    def run(*arguments, **environment):
        return subprocess.run(
            [sys.executable, "-m", "epifront", *map(str, arguments)],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=os.environ | environment,
        )

    return run
