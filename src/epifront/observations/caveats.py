"""What should make a reader doubt an observed front."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.spatial import KDTree

from epifront.arrays import Array
from epifront.observations.layout import Layout
from epifront.observations.lopsided import Lopsided
from epifront.observations.records import Records
from epifront.observations.regressions import Plane, Radial
from epifront.observations.verdict import Basis, Verdict, fits_much_better, hides_its_origin
from epifront.tables.date_forms import PARTS_IN_A_YEAR
from epifront.tables.table import listed

# Below this share of the variance explained, the speed depends much on what the scatter is taken to be.
_WEAK = 0.5
# A front that explains less than this may have the wrong shape.
_INCOMPLETE = 0.7
# Times hold a pattern if neighbours differ by less than this share of the variance left, among at least so many places.
_NEIGHBOURS_DISAGREE, _PLACES_FOR_A_PATTERN = 0.4, 30
_NOTABLE_STRETCH = 0.02
# Values are strays beyond an empty stretch this many times as long as the middle half of them spreads.
_WIDE_GAP = 6
# If this share of the places is there on the first date, rows are surveys of fixed places and not their cases.
_LISTED_FROM_THE_START = 0.9


class Topic(Enum):
    # What was read, which bears on any use of the records.
    DATA = auto()
    # A reason why the speed that leads may be off by more than its interval.
    SPEED = auto()
    # The table seems to list the cases that came after the first, which make a front seem too fast.
    LATE_CASES = auto()
    # The speed depends on the direction, which only a model with drift can follow.
    DIRECTION = auto()
    # The speed rises, which only a model with long jumps can follow.
    ACCELERATION = auto()
    # Advice on which of observe's own regressions to trust.
    SHAPE = auto()


@dataclass(frozen=True)
class Caveat:
    topic: Topic
    text: str


def front_caveats(
    records: Records, layout: Layout, verdict: Verdict, plane: Plane | None, radial: Radial
) -> Iterator[Caveat]:
    if verdict.basis is None:
        text = "The data show no front, so the slopes of the regressions are no speeds."
        yield Caveat(Topic.DATA, text)
        if advice := records.advice_on_columns():
            yield Caveat(Topic.DATA, advice)
        elif _lists_places_from_the_start(records):
            text = "Nearly every place has a row on the first date. If some rows found nothing, give --cases COLUMN."
            yield Caveat(Topic.DATA, text)
    elif verdict.explained < _WEAK:
        text = f"The front explains only {verdict.explained:.0%} of the variance in time, so its speed is a rough one."
        yield Caveat(Topic.SPEED, text)
    if verdict.explained < _INCOMPLETE and _may_wrap(records):
        text = f"If the {records.clock.unit}s start again at New Year, add a column 'year', "
        yield Caveat(Topic.DATA, text + "or a column 'season' with cells such as 2014/15.")
    if verdict.explained < _INCOMPLETE and _neighbours_agree(records, verdict.explained):
        text = "The times hold a pattern that no one straight or round front explains, as after several introductions. "
        yield Caveat(Topic.SPEED, text + "Look at the figure, and take each part with --only.")
    if radial.time_on_distance_interval[1] < 0 and not records.clock.is_date:
        remedy = "leave out" if layout.before_present else "give"
        yield Caveat(Topic.DATA, f"Times fall away from the origin. Check it, or {remedy} --before-present.")
    if (
        plane
        and verdict.basis is Basis.RADIAL
        and (not verdict.has_plane or fits_much_better(radial.explained, plane.explained))
    ):
        yield Caveat(Topic.SHAPE, "The front is curved, so the plane overstates its speed.")
    if verdict.basis is Basis.RADIAL and hides_its_origin(radial, records):
        yield Caveat(Topic.SHAPE, "The front is too straight to show its origin. If you know that, give --origin.")
    if plane and verdict.basis and radial.origin_margin is None and fits_much_better(plane.explained, radial.explained):
        yield Caveat(Topic.DATA, "A plane fits much better than circles about the origin given. Check the origin.")
    stretch = (np.linalg.norm(records.points, axis=1).max() / records.frame.radius) ** 2 / 6
    if records.frame.kind == "globe" and stretch > _NOTABLE_STRETCH:
        text = f"The region is large: the plane and the map stretch lengths by up to {stretch:.0%}. "
        yield Caveat(Topic.DATA, text + "Radial distances are true.")


def lopsided_caveat(found: Lopsided) -> Caveat:
    text = (
        f"It spreads fastest along the bearing {found.bearing:.0f}, at roughly {found.speed:.2g}, as if carried by a "
        "wind. One speed is then only an average, and the centre of circles lies downwind of the origin. "
        "Fit a model with a [velocity]."
    )
    return Caveat(Topic.DIRECTION, text)


def acceleration_caveat() -> Caveat:
    text = (
        "The front accelerates, so one speed is only a mean, and will put later arrivals too late. Long jumps do that, "
        "and so do better habitat further out, a second introduction, and quicker reporting. To test for long jumps, "
        "fit a model with [kernels] --against diffusion."
    )
    return Caveat(Topic.ACCELERATION, text)


def table_caveats(records: Records, layout: Layout, origin: Array, is_given: bool) -> Iterator[Caveat]:
    yield from (Caveat(Topic.DATA, text) for text in records.table.warnings)
    if strays := _strays(records):
        text = f"Line {listed(strays)}: the time or the place is far from all the others, and sways every fit."
        yield Caveat(Topic.DATA, f"{text} Check it.")
    if layout.all_cases is None and not layout.reach and _has_late_cases(records, origin):
        text = "Some places have both early and late times. If the table lists all cases, give --all-cases."
        yield Caveat(Topic.LATE_CASES, text)
    if is_given and records.frame.kind != "distance" and _is_remote(records, origin):
        form = "LAT,LON" if records.frame.kind == "globe" else "X,Y"
        yield Caveat(Topic.DATA, f"The origin is far from all the places. Check that it is {form}.")


def _may_wrap(records: Records) -> bool:
    """Whether the times are numbers of weeks or months, from both ends of a year."""
    most = None if records.clock.is_date else PARTS_IN_A_YEAR.get(records.clock.unit or "")
    return bool(most and 1 <= records.times.min() <= 0.1 * most and 0.9 * most <= records.times.max() <= most)


def _lists_places_from_the_start(records: Records) -> bool:
    at_first = np.unique(records.points[records.times == records.times.min()], axis=0)
    return len(at_first) >= _LISTED_FROM_THE_START * len(np.unique(records.points, axis=0))


def _neighbours_agree(records: Records, explained: float) -> bool:
    """Whether the scatter between nearest neighbours is small beside all that the front leaves unexplained."""
    points, first = np.unique(records.points, axis=0, return_index=True)
    if len(points) < _PLACES_FOR_A_PATTERN or _lists_places_from_the_start(records):
        return False
    times, nearest = records.times[first], KDTree(points).query(points, 2)[1][:, 1]
    between = np.mean((times - times[nearest]) ** 2) / 2
    return bool(between < _NEIGHBOURS_DISAGREE * (1 - explained) * np.var(records.times))


def _strays(records: Records) -> list[int]:
    """The lines of rows far outside the middle 90% of the times or the coordinates, or beyond a wide gap."""
    values = np.column_stack([records.points, records.times])
    low, high = np.quantile(values, [0.05, 0.95], axis=0, method="nearest")
    far = (np.abs(values - (low + high) / 2) > 4 * (high - low)) & (high > low)
    far |= np.column_stack([_beyond_a_gap(column) for column in values.T])
    return [records.table.lines[row] for row in records.rows[far.any(axis=1)].tolist()]


def _beyond_a_gap(values: Array) -> Array:
    """This finds up to a quarter of the rows on each side, as when many share one wrong date."""
    ordered, (low, high) = np.sort(values), np.quantile(values, [0.25, 0.75], method="nearest")
    is_wide = (np.diff(ordered) > _WIDE_GAP * (high - low)) & (high > low)
    before, after = ordered[:-1][is_wide], ordered[1:][is_wide]
    return (values <= before[after <= low].max(initial=-np.inf)) | (values >= after[before >= high].min(initial=np.inf))


def _is_remote(records: Records, origin: Array) -> bool:
    return bool(records.frame.distances(records.points, origin).min() > 3 * records.extent)


def _has_late_cases(records: Records, origin: Array) -> bool:
    """Where infection lingers, places near the origin have every time, and those far off only the late ones."""
    if _lists_places_from_the_start(records):
        return False
    distances = records.frame.distances(records.points, origin)
    order = np.argsort(distances)
    near, _, far = (
        np.std(records.times[part] - np.polyval(np.polyfit(distances[part], records.times[part], 1), distances[part]))
        if np.ptp(distances[part]) > 1e-6 * distances.max()
        else 0.0
        for part in np.array_split(order, 3)
    )
    twins = 1 - len(np.unique(records.points, axis=0)) / len(order)
    return bool(len(order) > 60 and (twins > 0.5 or near > max(1.4 * far, 0.5 * float(np.std(records.times)))))
