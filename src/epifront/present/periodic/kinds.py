"""What a page asks before it chooses its parts. None of these refuses a model that can only be simulated."""

from contextlib import suppress
from typing import TYPE_CHECKING, cast

from epifront.errors import InputError
from epifront.local.kernel_shapes import depends_on_bearing, has_outline
from epifront.model.model import Model
from epifront.periodic.dynamics import is_periodic
from epifront.periodic.periods import Periods, periods_of

if TYPE_CHECKING:
    from epifront.waves.periodic.profile import PeriodicWave
    from epifront.waves.periodic.recording import Course
    from epifront.waves.result import Front


def periods_in(model: Model) -> Periods | None:
    """None if the model is steady at these values, or if its rates do not repeat."""
    with suppress(InputError):
        return periods_of(model) if is_periodic(model) else None
    return None


def can_be_analysed(model: Model) -> bool:
    """Whether its rates are steady, or repeat."""
    try:
        is_periodic(model)
    except InputError:
        return False
    return True


def is_averaged(model: Model) -> bool:
    """Whether its speeds and states are means, over seasons or patches."""
    periods = periods_in(model)
    return bool(periods and (periods.time or periods.space))


def has_patches(model: Model) -> bool:
    periods = periods_in(model)
    return bool(periods and periods.space)


def is_lopsided(model: Model) -> bool:
    """Whether a front meets other patches going east than going west."""
    periods = periods_in(model)
    return bool(periods and not periods.is_symmetric())


def has_sides(model: Model) -> bool:
    """Whether the bearing can matter."""
    return depends_on_bearing(model) or is_lopsided(model)


def is_outlined(model: Model) -> bool:
    """Whether an outbreak in the plane is other than round, and fronts have every bearing from which to draw it."""
    return has_outline(model) and not has_patches(model)


def shown_course(course: "Course | None") -> "Course | None":
    """In patches, a single generation's step says nothing of how the speed varies."""
    return course if course and len(course.speeds) > 1 else None


def periodic_wave(front: "Front") -> "PeriodicWave | None":
    """Of a periodic model. A dragged front has none, since its shape never repeats."""
    with suppress(InputError):
        return cast("PeriodicWave", front.wave) if front.fronts and front.kind else None
    return None
