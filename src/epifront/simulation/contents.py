"""All that a finished run holds, as plain arrays, which need no xarray."""

import json
from typing import Any, NamedTuple

import numpy as np

from epifront.simulation.labels import Labels
from epifront.simulation.refinement import RefinedRun
from epifront.simulation.verdicts import Verdicts


class RunContents(NamedTuple):
    """The arguments of its Dataset."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]
    attributes: dict[str, Any]


def run_contents(solution: RefinedRun, unresolved: list[str]) -> RunContents:
    """`unresolved` warns of what both grids are too coarse to see."""
    problem, model, speed = solution.domain.problem, solution.domain.problem.model, solution.speeds.overall
    layout = solution.domain.layout(solution.fine, solution.speeds, labels := Labels(model))
    verdicts = Verdicts(solution, bool(layout.maps), unresolved)
    opposite, spread = solution.speeds.opposite, solution.speeds.spread or speed
    of_fields = {"trusted": int(verdicts.trusted["fields"])}
    variables = {
        name: (("t", *layout.dimensions), snapshots, of_fields)
        for name, snapshots in zip(model.compartments, layout.snapshots, strict=True)
    }
    attributes: dict[str, Any] = {
        "infected": ", ".join(np.array(model.compartments)[problem.infected]),
        "initial": json.dumps(problem.initial_texts),
        "history": json.dumps(problem.history_texts),
        "boundary": problem.options.boundary,
        "extinction": problem.options.extinction or 0.0,
        "spacing": solution.fine.plan.grid.spacing,
        "steps": solution.fine.control.steps,
        "front_speed": speed.value if speed else np.nan,
        "front_speed_error": speed.error if speed else np.nan,
        "opposite_front_speed": opposite.value if opposite else np.nan,
        "opposite_front_speed_error": opposite.error if opposite else np.nan,
        "drifts": int(not problem.sides_are_alike),
        "spreads": int(solution.speeds.spreads or bool(spread and spread.value > spread.error)),
        "stands_still": int(verdicts.stands_still),
        "accelerates": int(any(problem.accelerates)),
    }
    if problem.repetition and problem.repetition.lengths:
        marks = {name: np.array(pair)[:, np.isfinite(pair[1])].tolist() for name, pair in solution.speeds.marks.items()}
        attributes |= {"period": json.dumps(problem.repetition.lengths), "marks": json.dumps(marks)}
    if problem.generations:
        attributes["generations"] = 1
    if problem.repetition and problem.outlook.edge and problem.outlook.edge.drag:
        attributes["unaided_speed"] = problem.outlook.edge.drag.unaided
    if growth := solution.speeds.growth:
        attributes["acceleration"] = json.dumps(growth.record)
    if layout.maps:
        (arrival, peak), level = layout.maps, problem.arrival_level
        of_arrival = labels(f"time at which infection reaches {level:g}", "time")
        of_arrival |= {"trusted": int(verdicts.trusted["arrival_times"])}
        variables[labels.unused("arrival_time")] = layout.dimensions, arrival, of_arrival
        variables[labels.unused("peak")] = layout.dimensions, peak, labels("highest density of infection") | of_fields
        attributes |= {"arrival_level": level, "arrival_error": solution.arrival_error}
    return RunContents(variables, layout.coordinates, attributes | layout.attributes | verdicts.attributes)
