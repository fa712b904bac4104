"""A simulated run as text for a person at a terminal."""

import math
from collections.abc import Mapping
from typing import Any

from epifront.model.model import DEFAULT_BEARING, Model
from epifront.present.numbers import Units, number, with_error
from epifront.present.text import Page
from epifront.simulation.trust import in_words

Rows = list[tuple[str, str]]


def run_text(model: Model, record: Mapping[str, Any]) -> Page:
    units, final = Units(model), record["final"]
    rows = [*_speeds(record, units), _domain(record, units)]
    resumed = ", resumed" if record.get("resumed") else ""
    rows.append(("Duration", f"{units.duration(record['until'])}, in {record['steps']} steps{resumed}"))
    rows.append(("Error in the fields", f"{number(record['field_error'], 2)} of each one's peak"))
    rows += _arrivals(record, units) if "arrival_level" in record else []
    for name in model.compartments:
        least, greatest, total = (final[key][name] for key in ("min", "max", "total"))
        error = record.get("total_errors", {}).get(name)
        shown = with_error(total, error) if error else number(total, 6)
        rows.append((f"Final {name}", f"min {number(least, 6)}, max {number(greatest, 6)}, total {shown}"))
    rows += _verdicts(record.get("trusted", {}))
    return Page(model.name, rows, [f"Warning: {warning}" for warning in record["warnings"]])


def _verdicts(trusted: Mapping[str, bool]) -> Rows:
    good, poor = ([output for output in trusted if trusted[output] == wanted] for wanted in (True, False))
    return [(label, in_words(outputs)) for label, outputs in (("Trusted", good), ("Not trusted", poor)) if outputs]


def _speeds(record: Mapping[str, Any], units: Units) -> Rows:
    rows, labels = [], {"front_speed": "Front speed"}
    if record["drifts"]:
        labels["opposite_front_speed"] = "Opposite speed"
    for key, label in labels.items():
        if not math.isnan(speed := record[key]):
            washed_back = ", washed back" if record["drifts"] and speed < -record[f"{key}_error"] else ""
            still = ", so it stands still" if key == "front_speed" and record.get("stands_still") else ""
            rows.append((label, f"{with_error(speed, record[f'{key}_error'])} {units.speed}{washed_back}{still}"))
        elif record.get("accelerates"):
            rows.append((label, "none: the front accelerates"))
        elif record["geometry"] != "map":
            rows.append((label, "none could be measured"))
    if growth := record.get("acceleration"):
        rows.append(("  its position", growth_in_words(growth, units)))
    along = [f"{name} {number(speed['value'], 5)}" for name, speed in record.get("front_speeds", {}).items()]
    return [*rows, ("By direction", ", ".join(along))] if len(along) > 1 else rows


def growth_in_words(growth: Mapping[str, Any], units: Units) -> str:
    if growth["law"] == "power":
        return f"grew late in the run as t^p, with p = {with_error(growth['power'], growth['power_error'])}"
    doubling = units.duration(float(f"{math.log(2) / growth['rate']:.2g}"))
    rate = with_error(growth["rate"], growth["rate_error"])
    return f"grew late in the run as exp(r t), with r = {rate} {units.rate}, and doubled every {doubling}"


def _domain(record: Mapping[str, Any], units: Units) -> tuple[str, str]:
    size, spacing, geometry = record["size"], f"spacing {number(record['spacing'], 3)}", record["geometry"]
    if geometry == "line":
        along = f" along the bearing {record['bearing']:g}" if record["bearing"] not in (None, DEFAULT_BEARING) else ""
        return "Line", f"{number(size)} long ({units.length}){along}, {spacing}, {record['boundary']} ends"
    if geometry == "radial":
        return "Disc", f"{number(size)} across ({units.length}), {spacing}, {record['boundary']} rim"
    extent = f"{number(size[0])} x {number(size[1])} ({units.length}), {spacing}"
    if geometry == "plane":
        return "Plane", f"{extent}, {record['boundary']} edges"
    return "Map", f"{extent}; equal-area, lengths true to {number(100 * record['distortion'], 2)}%"


def _arrivals(record: Mapping[str, Any], units: Units) -> Rows:
    reached = f"at a density of {number(record['arrival_level'])}"
    if "reached" in record:
        share = f"{record['reached']:.1%}"
        if record.get("reached_error"):
            share = f"{with_error(100 * record['reached'], 100 * record['reached_error'])}%"
        reached = f"{share} of the habitat reaches {number(record['arrival_level'])}"
    error = units.duration(float(f"{record['arrival_error']:.2g}"))
    rows = [("Arrival", f"{reached}; 95% of the times are good to {error}")]
    for place in record.get("places", []):
        if place["arrival"] is not None:
            when = f"t = {with_error(place['arrival'], place['arrival_error'])}"
        elif place["x"] is None:
            when = "off the habitat"
        else:
            when = "not reached, though a coarser grid reaches it" if place["arrival_error"] else "not reached"
        rows.append((f"  {' '.join(place['name'].split())[:40]}", when))
    return rows
