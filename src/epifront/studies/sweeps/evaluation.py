"""The results for a chunk of points. Whatever goes wrong at one point is written in its row."""

import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from epifront.errors import ConvergenceError, EpifrontError, InputError, Offer, offering, out_of_memory
from epifront.local.batched import Batch
from epifront.local.dynamics import LocalDynamics
from epifront.local.kernel_shapes import may_drift
from epifront.model.model import Model, facing
from epifront.serial import serial_and_silent
from epifront.studies.answers import Answers, answers_of, may_repeat
from epifront.studies.sweeps.fronts import Spread, spread_of, spreads_along
from epifront.studies.sweeps.shapes import shape_of
from epifront.studies.sweeps.study import FRONT, LINEAR, SHAPE, Study, arrival_column
from epifront.version import __version__

Point = tuple[float, ...]
Row = dict[str, Any]
_FEWEST_AT_ONCE, _MOST_REFERENCES = 4, 6


def evaluate_remotely(study: Study, points: Sequence[Point], offered: Offer | None = None) -> list[Row]:
    if study.version != __version__:
        raise InputError(f"a worker has epifront {__version__}, and not {study.version}. Install the same on all.")
    # Each core has its own worker already.
    os.environ.setdefault("EPIFRONT_THREADS", "1")
    with offering(offered):
        return evaluate(study, points)


def evaluate(study: Study, points: Sequence[Point]) -> list[Row]:
    rows: list[Row] = [{} for _ in points]
    with serial_and_silent():
        may_batch = set(study.quantities) <= set(LINEAR) and not may_repeat(study.model)
        each, models = dict[int, Answers](), dict[int, Model]()
        for index in _all_at_once(study, points, rows) if may_batch else range(len(points)):
            with _recording(rows[index]):
                models[index] = _model_at(study, points[index])
                # Rates that do not repeat can still be simulated.
                if study.quantities != ("simulation",):
                    each[index] = answers_of(models[index], shared=False)
        for index, answers in each.items():
            _linear(study, answers, rows[index])
        if study.wants(FRONT):
            _fronts(study, list(each.values()), [rows[index] for index in each])
        for index, model in models.items() if "simulation" in study.quantities else ():
            with _recording(rows[index]):
                _simulate(study, model, rows[index])
    return [{name: value for name, value in row.items() if _is_known(value)} for row in rows]


def _is_known(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else value is not None


def _model_at(study: Study, point: Point) -> Model:
    return study.model.with_parameters(dict(zip(study.names, point, strict=True)))


@contextmanager
def _recording(row: Row) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        _fail(row, out_of_memory())
    except Exception as error:
        reason = str(error) if isinstance(error, EpifrontError) else f"an internal fault ({error!r}). Please report it."
        _fail(row, reason)


def _fail(row: Row, reason: str) -> None:
    if reason not in row.get("failure", ""):
        row["failure"] = f"{row.get('failure', '')} {reason}".strip()


def _all_at_once(study: Study, points: Sequence[Point], rows: list[Row]) -> list[int]:
    """Fills in the rows that the vectorised solver can serve, and returns the others."""
    names = list(study.model.parameters)
    parameters = np.repeat(np.array([[*study.model.parameters.values()]]).T, len(points), axis=1)
    parameters[[names.index(name) for name in study.names]] = np.transpose(points)
    left = np.arange(len(points))
    for attempt in range(_MOST_REFERENCES):
        if len(left) < _FEWEST_AT_ONCE:
            break
        reference = left[int(len(left) * ((0.5 + 0.382 * attempt) % 1))]
        with suppress(EpifrontError, np.linalg.LinAlgError):
            batch, columns = Batch(LocalDynamics(_model_at(study, points[reference])), parameters[:, left]), {}
            for quantity, solve in zip(LINEAR, (batch.reproduction_numbers, batch.linear_speeds), strict=True):
                if quantity in study.quantities and batch.served.any():
                    columns[quantity], columns[f"{quantity}_error"] = solve()
            for name, values in columns.items():
                for index, value in zip(left[batch.served].tolist(), values[batch.served].tolist(), strict=True):
                    rows[index][name] = value
            left = left[~batch.served]
    return left.tolist()


def _linear(study: Study, answers: Answers, row: Row) -> None:
    if "R0" in study.quantities:
        with _recording(row):
            number = answers.number
            row |= {"R0": number.value, "R0_error": number.error}
    if "linear_speed" in study.quantities:
        with _recording(row):
            edge = answers.edge
            row |= {"linear_speed": edge.speed, "linear_speed_error": edge.error}
            if answers.accelerates:
                row["accelerates"] = 1.0
            elif answers.has_fat_tail and not study.wants(FRONT):
                raise ConvergenceError(f"{edge.reason}.")


def _fronts(study: Study, each: list[Answers], rows: list[Row]) -> None:
    for row, spread in zip(rows, _spreads(study, each, rows, study.wants(SHAPE)), strict=True):
        if spread:
            row |= {"speed": spread.speed, "speed_error": spread.error, "kind": spread.kind, "regime": spread.regime}
            if spread.kind == "accelerating":
                row["accelerates"] = 1.0
    if not may_drift(study.model):
        return
    turned = [answers_of(facing(answers.model, study.bearing + 180), shared=False) for answers in each]
    failures: list[Row] = [{} for _ in rows]
    for row, failed, spread in zip(rows, failures, _spreads(study, turned, failures, False), strict=True):
        if spread:
            row |= {"opposite_speed": spread.speed, "opposite_speed_error": spread.error}
            if spread.kind == "accelerating":
                row["opposite_accelerates"] = 1.0
        elif failed["failure"] not in row.get("failure", ""):
            _fail(row, f"In the opposite direction: {failed['failure']}")


def _spreads(study: Study, each: list[Answers], rows: list[Row], with_shape: bool) -> list[Spread | None]:
    """Failures and shapes go into the rows."""

    def search(index: int) -> Spread | None:
        spread = None
        with _recording(rows[index]):
            front = each[index].front(brief=not with_shape)
            if front.kind is None:
                raise ConvergenceError(front.notes[0])
            # An edge that drift washes back can have a speed, and yet no profile.
            spread = spread_of(front)
            if with_shape and front.kind not in ("none", "accelerating"):
                shape = shape_of(each[index], front.wave)
                rows[index] |= {key: value for key, value in shape.items() if key.split("_")[0] in study.quantities}
        return spread

    if study.continues:
        return spreads_along([answers.averaged for answers in each], search)
    return list(map(search, range(len(each))))


def _simulate(study: Study, model: Model, row: Row) -> None:
    from epifront.simulation.final_state import final_state
    from epifront.simulation.labels import named
    from epifront.simulation.run import simulate
    from epifront.simulation.trust import trust_record

    with study.simulation_options() as options:
        run = simulate(model, **options)
    row |= {"simulated_speed": float(run.front_speed), "simulated_speed_error": float(run.front_speed_error)}
    if may_drift(study.model) and "y" not in run.dims:
        row["opposite_simulated_speed"] = float(run.opposite_front_speed)
        row["opposite_simulated_speed_error"] = float(run.opposite_front_speed_error)
    final, trust = final_state(run), trust_record(run)
    for what in ("total", "max"):
        for name, value in final[what].items():
            row[f"final_{what}_{name}"] = value
            error = trust.get("total_errors", {}).get(name) if what == "total" else value * float(run.field_error)
            row[f"final_{what}_{name}_error"] = error
    row |= {"until": float(run["t"][-1]), "field_error": float(run.field_error)}
    if "y" in run.dims:
        row["reached"] = float(named(run, "arrival_time").count() / named(run, "peak").count())
        row["reached_error"] = trust["reached_error"]
    for place in json.loads(run.attrs.get("places", "[]")):
        name = arrival_column(place["name"])
        row |= {name: place["arrival"], f"{name}_error": place["arrival_error"]}
    # The columns carry their errors, so a point fails only on the output that its grid was refined for.
    if not (trust["trusted"][run.attrs["refined_for"]] if "trusted" in trust else run.converged):
        raise ConvergenceError(run.warnings.replace("\n", " ") or "the simulation has not converged.")
