"""Everything a report needs, each part computed on its own so that one failure leaves the rest."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import xarray as xr

from epifront.display import Plotted
from epifront.errors import EpifrontError, InputError, out_of_memory
from epifront.local.analysis import Analysis
from epifront.local.directions import is_directed
from epifront.local.kernel_shapes import has_two_bearings
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of
from epifront.periodic.analysis import analyze
from epifront.present.periodic.kinds import has_patches, periodic_wave, periods_in
from epifront.simulation.progress import Stages
from epifront.studies.sensitivity import Sensitivity, sensitivity_of
from epifront.waves.front import find_front
from epifront.waves.linear import LinearSpeed, linear_speed
from epifront.waves.outline import Outline, edges_suffice, outline
from epifront.waves.profile import Wave
from epifront.waves.result import Front
from epifront.waves.spectrum import Spectrum, spectrum

Result = TypeVar("Result")


@dataclass
class Findings(Plotted):
    """What `report` finds. ``plot(ax)`` draws the front. A part that could not be computed is None.

    Attributes
    ----------
    model : Model
        The one that was reported on.
    analysis, linear, front, wave, spectrum, run, sensitivity
        As from `analyze`, `linear_speed`, `find_front`, `find_wave`, `spectrum`, `simulate` and `sensitivity`.
    failures : dict
        The error of each part that failed, by its name.
    outline : object or None
        With drift, the outbreak's shape in the plane, as `x` and `y`.

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.report("fisher-kpp", "report.html", size=40, until=5)
    >>> round(found.linear.speed, 6), float(found.run["t"][-1])
    (2.0, 5.0)
    """

    model: Model
    analysis: Analysis | None = None
    linear: LinearSpeed | None = None
    front: Front | None = None
    wave: Wave | None = None
    spectrum: Spectrum | None = None
    run: xr.Dataset | None = None
    failures: dict[str, EpifrontError] = field(default_factory=dict)
    sensitivity: Sensitivity | None = None
    outline: Outline | None = None

    @property
    def is_opposite_in_run(self) -> bool:
        """A run through patches faces east, so a front that heads west is its opposite edge."""
        is_two_sided = self.run is not None and bool(self.run.attrs.get("drifts"))
        return is_two_sided and has_patches(self.model) and bearing_of(self.model) != DEFAULT_BEARING

    def attempt(self, part: str, compute: Callable[[], Result]) -> Result | None:
        try:
            return compute()
        except EpifrontError as error:
            self.failures[part] = error
        except MemoryError:
            self.failures[part] = EpifrontError(out_of_memory())
        except Exception as error:
            self.failures[part] = EpifrontError(
                f"an internal fault ({type(error).__name__}: {error}). Please report it."
            )
        return None


def analysed(model: Model, stage: Stages) -> Findings:
    """All but the simulation."""
    findings = Findings(model)
    stage("Finding the equilibria")
    findings.analysis = findings.attempt("analysis", lambda: analyze(model))
    stage("Finding the front")
    if not isinstance(findings.failures.get("analysis"), InputError):
        findings.linear = findings.attempt("linear", lambda: linear_speed(model))
    if findings.linear:
        findings.front = findings.attempt("front", lambda: find_front(model))
    if (front := findings.front) and periods_in(model):
        findings.wave = periodic_wave(front)
    elif front and front.fronts and front.kind:
        findings.wave = findings.attempt("wave", lambda: front.wave)
        stage("Finding the front's spectrum")
        findings.spectrum = findings.attempt("spectrum", lambda: spectrum(model))
    if front and model.parameters:
        stage("Finding the sensitivities")
        findings.sensitivity = findings.attempt("sensitivity", lambda: sensitivity_of(model, front))
    # Last, since its many bearings push what the other parts share out of the caches.
    if front and front.speed is not None and _has_shape(model):
        stage("Finding the outbreak's outline")
        findings.outline = findings.attempt("outline", lambda: outline(model, edges_suffice(model, front)))
    return findings


def _has_shape(model: Model) -> bool:
    """Whether an outbreak in the plane is other than round, at these values, and fronts have every bearing."""
    return is_directed(model) and not (has_two_bearings(model) or has_patches(model))
