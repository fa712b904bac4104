"""The problems in py-pde, with a compiled right-hand side. Its spectral Laplacian needs a periodic grid.

It has no coasts, so on the island the five-point Laplacian is written out with its faces closed.
"""

from typing import Any

import coast
import numba
import numpy as np
import pde
from problems import PROBLEMS, Problem
from serving import Job, serve


def _on_island(problem: Problem, shape: tuple[int, int]) -> Any:
    faces, spacings = coast.staircase(problem, shape)[1], np.divide(problem.sides[::-1], shape)
    down, on = (face / spacing**2 for face, spacing in zip(faces, spacings, strict=True))

    @numba.njit(fastmath=True)
    def laplace(u: np.ndarray) -> np.ndarray:
        out = np.zeros_like(u)
        for i in range(1, len(u) - 1):
            for j in range(1, u.shape[1] - 1):
                along = down[i, j] * (u[i + 1, j] - u[i, j]) + down[i - 1, j] * (u[i - 1, j] - u[i, j])
                out[i, j] = along + on[i, j] * (u[i, j + 1] - u[i, j]) + on[i, j - 1] * (u[i, j - 1] - u[i, j])
        return out

    return laplace


class Equations(pde.PDEBase):
    def __init__(self, problem: Problem, spectral: bool, capacity: np.ndarray) -> None:
        super().__init__()
        self.problem, self.spectral, self.capacity = problem, spectral, capacity

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = self.make_evolution_rate(state, pde.get_backend("numba"))(state.data, t)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        problem, capacity, stencil = self.problem, self.capacity, {"spectral": True} if self.spectral else {}
        if problem.boundary == "coast":
            laplace = _on_island(problem, state.grid.shape)
        else:
            laplace = state.grid.make_operator("laplace", bc="auto_periodic_neumann", backend=backend, **stencil)
        local = numba.njit(fastmath=True)(eval(f"lambda S, I, K: ({', '.join(problem.rates.values())})"))
        of_hosts, of_infected = (problem.diffusion.get(name, 0) for name in "SI")

        @numba.njit(fastmath=True)
        def rate(data: np.ndarray, t: float = 0) -> np.ndarray:
            out, infected = np.empty_like(data), laplace(data[1])
            hosts = laplace(data[0]) if of_hosts else infected
            for i in range(data.shape[1]):
                for j in range(data.shape[2]):
                    rates = local(data[0, i, j], data[1, i, j], capacity[i, j])
                    out[0, i, j] = rates[0] + of_hosts * hosts[i, j]
                    out[1, i, j] = rates[1] + of_infected * infected[i, j]
            return out

        return rate


def prepare(job: Job) -> Any:
    problem, spectral = PROBLEMS[job["problem"]], job["stencil"] == "spectral"
    pde.config["backend.numba.multithreading"] = "always" if job["threads"] > 1 else "never"
    shape, step = problem.shape(job["spacing"]), problem.until / job["steps"]
    land = coast.staircase(problem, shape)[0] > 0 if problem.boundary == "coast" else np.array(True)
    grid = pde.CartesianGrid(
        [(-side / 2, side / 2) for side in problem.sides[::-1]], shape, periodic=problem.boundary == "periodic"
    )
    state = pde.FieldCollection([pde.ScalarField(grid, land * problem.field(u, shape)) for u in problem.start.values()])
    equations = Equations(problem, spectral, land * problem.field("K", shape))
    stepper = pde.solvers.base.SolverBase.from_name(job["stepper"], equations, backend="numba").make_stepper(
        state, step
    )
    stepper(state.copy(), 0.0, step)

    def run() -> tuple[np.ndarray, Job]:
        stepper(state, 0.0, problem.until)
        return np.where(land, state.data[1], np.nan), {}

    return run


if __name__ == "__main__":
    serve(prepare)
