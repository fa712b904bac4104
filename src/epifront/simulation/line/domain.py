"""A line or a disc: its first grid, halved again and again, and a duration that settles the speed."""

import math

import numpy as np

from epifront.errors import InputError, remedy
from epifront.model.model import bearing_of, system_of
from epifront.model.scope import X
from epifront.simulation.backend import Backend, Plan
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.domain import FADED, Domain, RunArrays, Speeds, arrival_change
from epifront.simulation.kernels import require_sites
from epifront.simulation.labels import Labels
from epifront.simulation.landmarks import equation_parts, landmarks
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.line.growth import MOST_VALUES, WATCHED_CELLS, initial_extent
from epifront.simulation.line.patches import fits_the_cells, fitted_spacing
from epifront.simulation.line.recording import FRAMES, MOST_KEPT, LineRecording, too_many_snapshots
from epifront.simulation.line.repeating import RepeatingRecording
from epifront.simulation.problem import ACCELERATING_LENGTHS, Problem
from epifront.simulation.repeating.clock import first_schedule, in_whole_periods
from epifront.simulation.repeating.extrapolation import ORDER_AT_FIXED_JUMPS, Extrapolation
from epifront.simulation.speed_fit import MeasuredSpeed, grid_error, speed_size
from epifront.simulation.symmetry import is_mirrored
from epifront.simulation.tracking import Track

SPEED_TARGET = 1e-3
# Shares of that target: for the error of a finite run, on the first grid and on later ones, and for the grid's.
_FIRST_RUN_SHARE, _RUN_SHARE, _GRID_SHARE = 0.55, 0.65, 0.35
# In about microseconds. A grid of half the spacing has twice the nodes, and a little over twice the steps.
_WORK_FOR_DURATION, _WORK_BY_DEFAULT, _WORK_ON_REQUEST, _WORK_PER_HALVING = 5e6, 6e7, 6e8, 4.5
_MOST_HALVINGS = 9
# With no front, a run ends once infection falls to this share of its peak, or after this many first durations.
_DIED_OUT, _PATIENCE = 1e-6, 30
_STILL_FALLING = 0.5
# With more than plain diffusion, it waits so many for a second edge to form. The first grid goes no further, since
# its limiters, or seasons and patches that it barely resolves, shake a front enough to make the speed seem unsettled.
_PATIENCE_WITH_MOVEMENT = 4
# On each side of 0: the fewest cells, the most that a small detail is worth, and a growing line's empty ones.
_FEWEST_CELLS, _MOST_CELLS_FOR_DETAIL, _SPARE_CELLS = 16, 4000, 150
# In widths of the front, for a line that cannot grow: enough for a speed to about 1%.
_DEFAULT_LENGTHS = 400
# A fat tail is felt further off.
_FAT_LENGTHS = 1000
# A front that accelerates is run on until it has covered this share of the way to an end.
_FAR_ENOUGH = 0.06
# A growing line starts with room for all but this share of a kernel's jumps.
_RAREST_JUMP = 1e-15
# Arrivals are interpolated at second order, where the fields may be credited with the third: (2^3 - 1)/(2^2 - 1).
_SLOWER_ARRIVALS = 7 / 3
# A speed's error from jumps between nodes, over the square of the spacing in widths of the front; 0.12 has been seen.
_STRAY_JUMPS = 0.15
# Generations also misjudge each patch's width. This is over the square of the spacing in cells; 1.5 has been seen.
_STRAY_JUMPS_IN_GENERATIONS = 2.0
# A coarse grid can block a front by itself, and two that do agree exactly. So one this fine must block it too.
_FINENESS_TO_BLOCK = 0.25
# A speed is taken to change by at most this many times a relative error in the rates.
_SPEED_PER_RATE = 5.0


def allowed_error(problem: Problem, speed: MeasuredSpeed, spread: MeasuredSpeed | None = None) -> float:
    return SPEED_TARGET * speed_size(speed, problem.scales, spread)


class LineDomain(Domain[LineRecording]):
    """A `growing` line stands for an endless one."""

    blow_up_grids = 4

    def __init__(self, problem: Problem, backend: type[Backend]) -> None:
        super().__init__(problem, backend, Checkpoints(None, ""))
        options, scales = problem.options, problem.scales
        repetition = problem.repetition
        may_grow = not options.size and options.boundary == "no-flux" and not problem.kernels.are_fat
        extent = initial_extent(problem) if may_grow and problem.goes_on_alike and fits_the_cells(problem) else None
        if extent and problem.kernels.densities:
            extent += problem.kernels.distance(_RAREST_JUMP)
        self.growing, self.open_ended = extent is not None, problem.is_open_ended
        lengths = (
            ACCELERATING_LENGTHS
            if any(problem.accelerates)
            else _FAT_LENGTHS
            if problem.kernels.are_fat
            else _DEFAULT_LENGTHS
        )
        self.grid = self._first_grid(extent or (options.size or lengths * scales.length) / 2)
        if self.open_ended and any(problem.accelerates):
            self.duration = problem.in_time(problem.time_to_leap(self.grid.x[-1] / 4))
        elif self.open_ended and not (self.growing or (system_of(problem.model).coordinates and not repetition)):
            crossing = self.grid.x[-1] / (2 * scales.length / scales.time + problem.outlook.drift)
            self.duration = problem.in_time(min(self.duration, max(crossing / 2, 4 * scales.time)))
        # The snapshots asked for are among those taken, also when the run grows by a half.
        unit = (options.snapshots or 1) * (2 if self.open_ended else 1)
        self._frames = unit * math.ceil(FRAMES / unit)
        if self.open_ended and repetition and repetition.period:
            self.duration, frames = first_schedule(repetition, self.duration, FRAMES)
            self._frames = self._frames if options.snapshots and not repetition.generations else frames
        self._first_duration = self.duration
        is_fitted = repetition and repetition.cell and self.growing and not (self.grid.lattice or problem.jumps.move)
        self._extrapolation = Extrapolation() if is_fitted and not problem.smooth else None

    def _first_grid(self, half: float) -> LineGrid:
        problem, options, times = self.problem, self.problem.options, np.linspace(0, self.duration, 9)
        patches = problem.repetition.patches if self.growing and problem.repetition else None
        given = [*problem.given, *([] if patches else equation_parts(problem.model))]
        detail = min(landmarks(problem.model, given, X, (-half, half), times).shortest, problem.environment.detail)
        useful = min(self.resolution.spacing * problem.scales.length, max(2 * detail, half / _MOST_CELLS_FOR_DETAIL))
        half += WATCHED_CELLS * patches.length if patches else 0.0
        if not options.size and not self.growing:
            extent_text = f"disc is {2 * half:.3g} across" if options.radial else f"line is {2 * half:.3g} long"
            problem.warnings.append(f"The {extent_text}, from the model's scales. Give --size to change that.")
        # A spacing that is given is that of the second grid, and the first serves for its error.
        spacing = 2 * options.spacing if options.spacing else useful
        if patches:
            useful = fitted_spacing(patches, useful)
            spacing = patches.length / math.ceil(patches.length / spacing - 1e-9) if options.spacing else useful
        cells = max(_FEWEST_CELLS, math.ceil(min(half / spacing, 1e15) - 1e-9))
        if sites := problem.kernels.lattice:
            cells = math.floor(min(half / sites, 1e15) + 1e-9) + _SPARE_CELLS * self.growing
            cells, spacing, useful = cells if options.size else max(cells, _SPARE_CELLS), sites, sites
            require_sites(2 * cells + 1, sites)
        elif self.growing:
            cells += math.ceil(_SPARE_CELLS * min(max(useful / spacing, 1), 1e15))
        else:
            spacing, useful = half / cells, min(useful, half / _FEWEST_CELLS)
        self.coarsest = max(spacing, useful) if options.spacing else spacing
        if 4 * cells * problem.numerics.size > MOST_VALUES:
            reason = (
                "at this spacing" if options.spacing else f"since fronts are about {problem.scales.length:.3g} wide"
            )
            raise InputError(
                f"a line of size {2 * cells * spacing:g} needs {4 * cells:.3g} nodes, {reason}; the limit is "
                f"{MOST_VALUES:,} values in all compartments. "
                + remedy(size="a smaller --size", spacing="a wider --spacing")
            )
        halved = options.radial or (self.growing and is_mirrored(problem, spacing * np.arange(0.37, cells, 0.25)))
        last = cells - (options.boundary == "periodic")
        return LineGrid(
            spacing, 0 if halved else -cells, last, options.boundary, options.radial, bool(halved), bool(sites)
        )

    def first_plan(self) -> Plan:
        return self._plan(self.grid, self.grid)

    def following(self, plan: Plan) -> Plan:
        return self._plan(grid := plan.grid.refined(), grid, plan.fineness / 2)

    def finer(self, fine: LineRecording, excess: float, order: float) -> Plan | None:
        fits = 2 * fine.fields[-1].size <= MOST_VALUES and fine.plan.fineness > 0.5**_MOST_HALVINGS
        return (
            self.following(fine.plan) if fits and _WORK_PER_HALVING * fine.control.work < self._work_for_grids else None
        )

    def shortage(self, plan: Plan) -> str | None:
        kept = self._frames * len(plan.grid) * self.problem.numerics.size
        return too_many_snapshots(self.problem) if kept > MOST_KEPT else super().shortage(plan)

    def recording(self, plan: Plan) -> LineRecording:
        if not self.problem.repetition:
            return LineRecording(self.problem, plan, self._first_duration, self._frames, self.growing)
        # The first duration is the least that gives a speed, and the next grid costs several times as much.
        is_limited = self.open_ended and plan.fineness == 1 and not self.problem.options.spacing
        most_work = self._work_for_grids if is_limited else math.inf
        return RepeatingRecording(self.problem, plan, self._first_duration, self._frames, self.growing, most_work)

    @property
    def _work_for_grids(self) -> float:
        return _WORK_ON_REQUEST if self.problem.options.tolerance else _WORK_BY_DEFAULT

    def lengthen(self, recording: LineRecording) -> bool:
        """By factors of 3/2 and 4/3 in turn, which keep the snapshots evenly spaced."""
        if not (self.open_ended and self._is_unsettled(recording)):
            return False
        doubled = round(self.duration / self._first_duration * 2) % 3 == 0
        self.duration = float(f"{self.duration * (4 / 3 if doubled else 3 / 2):.12g}")
        if repetition := self.problem.repetition:
            self.duration = in_whole_periods(repetition, self.duration)
        return True

    def _is_unsettled(self, recording: LineRecording) -> bool:
        problem, found, halvings = self.problem, recording.track, -math.log2(recording.plan.fineness)
        budget = _WORK_FOR_DURATION * (3**halvings + problem.numerics.size / 4)
        if problem.repetition and not halvings and found.speed:
            # The next grid goes on from here within its own budget, and must not have used that up already.
            budget /= _WORK_PER_HALVING
        if found.reached_the_end or recording.control.work > budget or 4 * recording.fields[-1].size > MOST_VALUES:
            return False
        if not problem.travels:
            return False
        if any(problem.accelerates):
            reached = np.nan_to_num([found.positions[-1], -recording.opposite.positions[-1]], nan=np.inf).max()
            return reached < _FAR_ENOUGH * self.grid.x[-1] and self.duration < _PATIENCE * self._first_duration
        edges = [found] if problem.sides_are_alike else [found, recording.opposite]
        if speeds := [edge.speed for edge in edges if edge.speed]:
            is_young = self.duration < _PATIENCE_WITH_MOVEMENT * self._first_duration
            if len(speeds) < len(edges) and is_young:
                return True
            if not (
                (problem.is_plain and not problem.repetition) or is_young or (halvings and not problem.is_only_carried)
            ):
                return False
            share = _RUN_SHARE if halvings else _FIRST_RUN_SHARE
            return any(speed.error > share * allowed_error(problem, speed, recording.spread) for speed in speeds)
        peaks = recording.peaks / problem.scales.densities[problem.infected]
        # Seen at whole periods, it may be as low in every winter and yet last.
        earlier = peaks[len(peaks) * 3 // 4].max() * (_STILL_FALLING if problem.repetition else 1.0)
        died_out = peaks[-1].max() <= min(_DIED_OUT * peaks.max(), earlier)
        return not died_out and self.duration < _PATIENCE * self._first_duration

    def changes(self, coarse: LineRecording, fine: LineRecording) -> tuple[float, float]:
        ratio = 1 if fine.grid.lattice else 2
        nodes = np.arange(
            max(coarse.grid.first, -(-fine.grid.first // ratio)), min(coarse.grid.last, fine.grid.last // ratio) + 1
        )
        in_coarse, in_fine = nodes - coarse.grid.first, ratio * nodes - fine.grid.first
        change = np.abs(coarse.fields[1:, in_coarse] - fine.fields[1:, in_fine])
        if not (self.problem.smooth or fine.grid.lattice):
            # A compartment that does not move keeps a jump, and the two nodes beside it hold averages.
            beside = np.minimum(np.minimum(change[:, :-2], change[:, 2:]), change[:, 1:-1])
            change = np.where(self.problem.moves, change[:, 1:-1], beside)
        peaks = fine.fields.max(axis=1)
        peaks = np.maximum(peaks[1:], FADED * peaks.max(axis=0))
        arrivals = 0.0
        if self.problem.dates_arrivals:
            arrivals = arrival_change(coarse.arrival()[0, in_coarse], fine.arrival()[0, in_fine], self.duration)
        return float((change.max(axis=1) / np.where(peaks > 0, peaks, np.inf)).max()), _SLOWER_ARRIVALS * arrivals

    def _refined(self, coarse: Track, found: Track, fine: LineRecording) -> tuple[MeasuredSpeed | None, float, float]:
        """A speed with its whole error, the grid's part of that, and its excess.

        The order that the fields show says little of the speed's, so the expected one is taken.
        """
        if not (speed := found.speed):
            return None, 0.0, 0.0
        problem, order = self.problem, self.backend.orders(self.problem, fine.control).expected
        order = max(order, ORDER_AT_FIXED_JUMPS) if self._extrapolation else order
        error = grid_error(speed, coarse.speed, 1 / (2**order - 1))
        if self._jumps_between_nodes(fine):
            # The error then changes with where in a cell each jump lies, and two grids can agree by chance.
            coarseness = fine.grid.spacing / problem.scales.length
            share = _STRAY_JUMPS * coarseness**2
            if problem.generations and problem.repetition and problem.repetition.cell:
                share = max(share, _STRAY_JUMPS_IN_GENERATIONS * (fine.grid.spacing / problem.repetition.cell) ** 2)
            error = max(error, share * speed_size(speed, problem.scales))
        elif self._extrapolation and coarse.speed:
            speed, error = self._extrapolation.improved(speed, coarse.speed, (found.side, fine.plan.fineness), error)
        error += _SPEED_PER_RATE * self.backend.unseen_error(problem, fine.plan) * speed_size(speed, problem.scales)
        error = max(error, self.backend.locking_error(fine.plan, speed.value))
        if problem.jumps.any:
            # Errors of either sign meet at a jump, and two grids can agree by chance.
            error = max(error, 2 * fine.driver.backend.softness * abs(speed.value))
        speed = MeasuredSpeed(speed.value, speed.error + error)
        if found.is_blocked and not (coarse.is_blocked and fine.plan.fineness <= _FINENESS_TO_BLOCK):
            return speed, error, math.inf
        return speed, error, min(error / _GRID_SHARE, speed.error) / allowed_error(problem, speed, fine.spread)

    def _jumps_between_nodes(self, fine: LineRecording) -> bool:
        patches = self.problem.repetition and self.problem.repetition.patches
        if not patches or self.problem.smooth:
            return False
        nodes = patches.breaks / (2 * fine.grid.spacing)
        return bool((np.abs(nodes - nodes.round()) > 1e-6).any())

    def speeds(self, coarse: LineRecording, fine: LineRecording, share: float) -> Speeds:
        problem, found = self.problem, fine.track
        speed, error, excess = self._refined(coarse.track, found, fine)
        opposite, _, opposite_excess = self._refined(coarse.opposite, fine.opposite, fine)
        excess, spread = (excess, None) if problem.sides_are_alike else (max(excess, opposite_excess), fine.spread)
        advice, given = "a longer --until", problem.options.until
        if found.reached_the_end:
            advice, given = "a larger --size", problem.options.size
        unmeasured = found.spreads or (found.reached_the_end and not np.isnan(found.positions).all())
        if problem.options.spacing and speed and 2 * error > speed.error:
            advice, given = "a smaller --spacing", problem.options.spacing
        advice += ", or none" if given and not problem.environment.from_scenario else ""
        unmeasured = unmeasured and problem.environment.uniform
        pairs = (coarse.track, found), (coarse.opposite, fine.opposite)
        growth = next((edge.growth.beside(rough.growth) for rough, edge in pairs if edge.growth), None)
        marks = {name: edge.marks for name, edge in (("front", found), ("opposite", fine.opposite)) if edge.marks}
        return Speeds(
            speed, found.spreads, unmeasured, SPEED_TARGET, advice, excess, {}, opposite, spread, growth, marks
        )

    def layout(self, fine: LineRecording, speeds: Speeds, labels: Labels) -> RunArrays:
        x, weights, radial, intervals = fine.grid.x, fine.weights, fine.grid.radial, len(fine.times) - 1
        wanted = min(self.problem.options.snapshots or intervals, intervals)
        kept = np.linspace(0, intervals, wanted + 1).round().astype(int) if wanted < intervals else slice(None)
        snapshots = list(np.moveaxis(fine.fields[kept], -1, 0))
        maps = [fine.arrival()[0], fine.driver.backend.maps[1, 0]] if self.problem.dates_arrivals else []
        if fine.grid.folded and not radial:
            x, weights = np.r_[-x[:0:-1], x], np.r_[weights[:0:-1], 2 * weights[0], weights[1:]]
            snapshots, maps = (
                [np.concatenate([f[..., :0:-1], f], axis=-1) for f in group] for group in (snapshots, maps)
            )
        coordinates = {
            "t": ("t", fine.times[kept], labels("time", "time")),
            "x": ("x", x, labels("distance from the centre" if radial else "position", "length")),
            labels.unused("weight"): ("x", weights, labels("quadrature weight", "" if radial else "length")),
            labels.unused("front_position"): ("t", fine.track.positions[kept], labels("front position", "length")),
        }
        if not fine.grid.folded:
            of_opposite = labels("position of the opposite front", "length")
            coordinates[labels.unused("opposite_front_position")] = "t", fine.opposite.positions[kept], of_opposite
        size = float(self.problem.options.size or (2 * x[-1] if radial else weights.sum()))
        attributes = {"geometry": "radial" if radial else "line", "size": size}
        attributes |= {} if radial else {"bearing": bearing_of(self.problem.model)}
        return RunArrays(("x",), snapshots, maps, coordinates, attributes)
