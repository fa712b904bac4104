"""Sweeps in a warm process: linear speeds, a map of regimes, a second worker, and ten times the points."""

import os
import time
import tracemalloc

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from loky import get_reusable_executor

import epifront as ef

RELAPSE, TREATMENT = ef.load("relapse-seir"), ef.load("treatment-sir")


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def linear(rows: int):
    vary = {"tau": f"0:10:{rows}", "beta": "0.3:2:100"}
    return ef.sweep(RELAPSE, vary=vary, quantities="linear_speed", workers=1)


def regimes(rows: int, **options):
    return ef.sweep(TREATMENT, vary={"r": f"0.01:0.4:{rows}", "k": "0.05:1.3:30"}, **options)


def peak_memory(rows: int) -> int:
    tracemalloc.start()
    linear(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def spin(_: int) -> int:
    return sum(len(str(k)) for k in range(10_000_000))


def main() -> None:
    linear(10)
    alone = timed(lambda: [ef.linear_speed(RELAPSE.with_parameters(tau=k / 10)) for k in range(100)])[1] * 100
    small, large = timed(lambda: linear(100))[1], timed(lambda: linear(1000))[1]
    print(f"10,000 linear speeds: {small:.2f} s, {alone / small:.0f} x as fast as one at a time")
    print(f"ten times the points: {large / small:.1f} x the time")
    print(f"bytes for a point: {peak_memory(20) / 2e3:.0f} at 2,000, {peak_memory(200) / 2e4:.0f} at 20,000")
    regimes(2, workers=2)
    found, seconds = timed(lambda: regimes(30, workers=2))
    print(f"30 x 30 regimes: {seconds:.1f} s, {int((found.failure != '').sum())} failed")
    ef.save_sweep(found, "regimes.png")
    (few, two), one = timed(lambda: regimes(8, workers=2)), timed(lambda: regimes(8, workers=1))[1]
    thorough, slow = timed(lambda: regimes(8, workers=2, exhaustive=True))
    # Two loops that share nothing show what the machine's second core is worth just now.
    pool = get_reusable_executor(2)
    list(pool.map(spin, range(2)))
    control = 2 * timed(lambda: list(pool.map(spin, [0])))[1] / timed(lambda: list(pool.map(spin, range(2))))[1]
    print(f"8 x 30 regimes: two workers {one / two:.2f} x one; two plain loops {control:.2f} x one")
    gaps = abs(few.speed - thorough.speed)
    share = (gaps / (few.speed_error + thorough.speed_error)).max()
    print(f"exhaustive: {slow / two:.1f} x the time; {int((few.regime != thorough.regime).sum())} regimes differ")
    print(f"  and speeds by up to {gaps.max():.1e}, or {share:.2f} of their errors")


if __name__ == "__main__":
    main()
