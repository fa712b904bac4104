"""Kendall's epidemic in the plane: the whole `simulate` call, beside `fftconvolve` inside `solve_ivp`.

    python benchmarks/kernels.py [--cells 1025] [--centred]

Both use one thread and the same cells. The run is short, so that the FFT's rounding has no time to grow. SciPy's
method and tolerance are the cheapest that reach our error; they are found, as the reference is, on every other cell.
The seed is off the centre, since `simulate` computes only a quarter of a symmetric run.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

import epifront as ef

SPACING, UNTIL = 0.25, 30.0
# In standard deviations: the shortest kernel whose cut costs less than the errors compared.
REACH = 7.0


class Attempt(NamedTuple):
    final: np.ndarray
    evaluations: int
    seconds: float


def by_hand(x: np.ndarray, centre: float, method: str, rtol: float) -> Attempt:
    started, spacing, shape = time.process_time(), x[1] - x[0], (len(x), len(x))
    along = np.exp(-((spacing * np.arange(-round(REACH / spacing), round(REACH / spacing) + 1)) ** 2) / 2)
    kernel = np.outer(along, along) / along.sum() ** 2

    def rates(_: float, values: np.ndarray) -> np.ndarray:
        (hosts, infected), out = values.reshape(2, *shape), np.empty((2, *shape))
        np.multiply(hosts, fftconvolve(infected, kernel, "same"), out=out[0])
        np.subtract(out[0], 0.5 * infected, out=out[1])
        out[0] *= -1
        return out.ravel()

    start = np.array([np.ones(shape), 0.1 * np.exp(-((x - centre) ** 2) - x[:, None] ** 2)])
    found = solve_ivp(rates, (0, UNTIL), start.ravel(), method, [UNTIL], rtol=rtol, atol=rtol / 100)
    return Attempt(found.y.reshape(2, *shape), found.nfev, time.process_time() - started)


def with_epifront(cells: int, centre: float) -> tuple[np.ndarray, np.ndarray, float]:
    options = {
        "until": UNTIL,
        "spacing": SPACING,
        "initial": {"I": f"0.1*exp(-(x - {centre})^2 - y^2)"},
        "snapshots": 1,
    }
    model = ef.load("kendall")
    ef.simulate(model, size=(10, 10), **options)
    started = time.process_time()
    run = ef.simulate(model, size=(cells * SPACING,) * 2, **options)
    final = np.array([run.S[-1], run.I[-1]])
    print(f"epifront: {run.attrs['steps']} steps, and states an error of {run.attrs['field_error']:.1e}")
    return run.x.values, final, time.process_time() - started


def error_of(final: np.ndarray, reference: np.ndarray) -> float:
    return float((np.abs(final - reference).max(axis=(1, 2)) / reference.max(axis=(1, 2))).max())


def tuned(x: np.ndarray, centre: float, reference: np.ndarray, wanted: float) -> tuple[str, float]:
    best = None
    for method in ("DOP853", "RK45"):
        for rtol in 10.0 ** np.arange(np.ceil(np.log10(wanted)) + 2, -13, -0.5):
            attempt = by_hand(x, centre, method, rtol)
            if best and attempt.evaluations > best[0]:
                break
            if error_of(attempt.final, reference) <= wanted:
                best = attempt.evaluations, method, float(rtol)
                break
    assert best
    return best[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=1025, help="along each side: odd, and 385 or more")
    parser.add_argument("--centred", action="store_true", help="a symmetric start")
    arguments = parser.parse_args()
    centre = 0.0 if arguments.centred else 1.0
    x, ours, seconds = with_epifront(arguments.cells, centre)
    reference = by_hand(x[::2], centre, "DOP853", 1e-12).final
    error = error_of(ours[:, ::2, ::2], reference)
    method, rtol = tuned(x[::2], centre, reference, error)
    theirs = by_hand(x, centre, method, rtol)
    print(f"{len(x)} x {len(x)} cells, to t = {UNTIL:g}")
    print(f"epifront   {seconds:6.2f} s, error {error:.1e}")
    print(f"solve_ivp  {theirs.seconds:6.2f} s, error {error_of(theirs.final[:, ::2, ::2], reference):.1e}", end=" ")
    print(f"({method}, rtol {rtol:.0e}, {theirs.evaluations} evaluations)")
    print(f"ratio      {theirs.seconds / seconds:6.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
