"""The outbreak in py-pde, with a compiled right-hand side. Its spectral Laplacian needs a periodic grid."""

import time
from typing import Any

import numpy as np
import outbreak

_STARTED = time.perf_counter()
import numba  # noqa: E402
import pde  # noqa: E402

_IMPORT_SECONDS = time.perf_counter() - _STARTED
_A, _D, _LAMBDA, _R, _K = outbreak.PARAMETERS.values()


class Outbreak(pde.PDEBase):
    def __init__(self, stencil: dict[str, Any]) -> None:
        super().__init__()
        self.stencil = stencil

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = self.make_evolution_rate(state, pde.get_backend("numba"))(state.data, t)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        laplace = state.grid.make_operator("laplace", bc="auto_periodic_neumann", backend=backend, **self.stencil)

        @numba.njit(fastmath=True)
        def rate(data: np.ndarray, t: float = 0) -> np.ndarray:
            out, spread_s, spread_i = np.empty_like(data), laplace(data[0]), laplace(data[1])
            for row in range(data.shape[1]):
                for column in range(data.shape[2]):
                    s, i = data[0, row, column], data[1, row, column]
                    out[0, row, column] = spread_s[row, column] + _A - _D * s - _LAMBDA * s * i
                    out[1, row, column] = spread_i[row, column] + _LAMBDA * s * i - _D * i - min(_R * i, _K)
            return out

        return rate


def prepare(job: outbreak.Job) -> outbreak.Solver:
    size, cells, spectral = job["size"], job["cells"], job["stencil"] == "spectral"
    pde.config["backend.numba.multithreading"] = "always" if job["threads"] > 1 else "never"
    grid = pde.CartesianGrid([(-size / 2, size / 2)] * 2, cells, periodic=spectral)
    stencil = {"spectral": True} if spectral else {"corner_weight": 1 / 3} if job["stencil"] == "nine-point" else {}
    start = pde.FieldCollection([pde.ScalarField(grid, v) for v in (outbreak.SUSCEPTIBLE, outbreak.seed(size, cells))])
    solver = pde.solvers.base.SolverBase.from_name(job["stepper"], Outbreak(stencil), backend="numba")
    stepper = solver.make_stepper(start, dt=outbreak.UNTIL / job["steps"])

    def reset() -> Any:
        state = start.copy()

        def run() -> Any:
            stepper(state, 0.0, outbreak.UNTIL)
            return lambda: state.data[1]

        return run

    return reset


if __name__ == "__main__":
    outbreak.serve(prepare, _IMPORT_SECONDS)
