"""The commands for travelling waves."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from epifront.cli import options as opt
from epifront.cli.app import command, show
from epifront.cli.progress import stage
from epifront.errors import ConvergenceError, InputError
from epifront.files import FIGURE_SUFFIXES

if TYPE_CHECKING:
    from epifront.model.model import Model
    from epifront.waves.profile import Wave

Speed = Annotated[float | None, Option("--speed", metavar="C", help="The wave's speed; by default the selected one.")]
Ahead = Annotated[list[str] | None, Option("--ahead", metavar="I=10.2", help="Near the equilibrium at z = -infinity.")]
Behind = Annotated[
    list[str] | None, Option("--behind", metavar="I=11.4", help="Near the equilibrium at z = +infinity.")
]
Start = Annotated[
    list[str] | None,
    Option("--start", metavar="S=45,I=0", help="Solve the initial value problem from this point instead."),
]
Slope = Annotated[list[str] | None, Option("--slope", metavar="I=0.1", help="Slopes at the start; zero if left out.")]
Reach = Annotated[float | None, Option("--until", metavar="Z", help="Where the initial value problem ends.")]


@command
def speed(
    source: opt.DirectedSource,
    verify: Annotated[bool, Option("--verify", help="Check the speed by simulation.")] = False,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="How the speed and R0 change with each parameter.")
    ] = False,
    as_json: opt.AsJson = False,
) -> None:
    """The true speed of the front, and its kind."""
    model = source.load()
    from epifront.present.records import front_record, plain_data
    from epifront.present.wave_text import front_text
    from epifront.waves.front import find_front

    stage("Finding the front")
    front = find_front(model, verify=verify, progress=lambda *how_far: stage("Simulating")(*how_far))
    record, text = front_record(front), str(front_text(model, front))
    if sensitivity:
        from epifront.present.study_text import sensitivity_text
        from epifront.studies.sensitivity import sensitivity_of

        stage("Finding the sensitivities")
        slopes = sensitivity_of(model, front)
        record = record | plain_data(slopes) | {"speed": front.speed, "notes": front.notes + slopes.notes}
        text += f"\n\n{sensitivity_text(model, slopes)}"
    show(model, as_json, record, lambda: text)
    if front.verification and front.verification.agrees is False:
        raise ConvergenceError("the simulation disagrees with the computed speed. Look at the run with report.")


@command
def profile(
    source: opt.DirectedSource,
    output: Annotated[Path | None, opt.output("FILE", "Write it as .csv, .nc, .png, .svg or .pdf.")] = None,
    speed: Speed = None,
    ahead: Ahead = None,
    behind: Behind = None,
    start: Start = None,
    slope: Slope = None,
    until: Reach = None,
    as_json: opt.AsJson = False,
) -> None:
    """The shape of a travelling wave, in z = x + ct, through any period that it has."""
    model = source.load()
    if output:
        opt.check_output(output, [source.file], ".csv", ".nc", *FIGURE_SUFFIXES)
    if start or slope:
        if ahead or behind or speed is None:
            raise InputError("--start and --slope need --speed, and take no --ahead or --behind.")
    elif until is not None:
        raise InputError("--until belongs to the initial value problem. Give --start as well, or leave it out.")
    from epifront.present.wave_text import orbit_text, wave_text
    from epifront.waves.heteroclinic import find_wave
    from epifront.waves.orbit import Orbit, shoot_wave

    stage("Finding the wave")
    if (start or slope) and speed is not None:
        point, slopes = opt.assignments("--start", start), opt.assignments("--slope", slope)
        result: Orbit | Wave = shoot_wave(model, speed=speed, start=point, slopes=slopes, until=until)
    elif _has_no_front(model, as_json, ahead, behind, takes_periodic=speed is None):
        return
    else:
        result = find_wave(model, speed=speed, **_ends(ahead, behind))
    if output:
        stage(f"Writing {output}")
    if output and output.suffix.lower() in FIGURE_SUFFIXES:
        from epifront.present.style import save_figure
        from epifront.present.wave_figures import profile_figure

        save_figure(lambda: profile_figure(model, result.profile), output)
    elif output:
        from epifront.waves.storage import save_profile

        save_profile(result.profile, output)
    show(
        model,
        as_json,
        result,
        lambda: orbit_text(model, result) if isinstance(result, Orbit) else wave_text(model, result),
    )


@command
def spectrum(
    source: opt.DirectedSource,
    output: Annotated[Path | None, opt.output("FILE", "Draw it as .png, .svg or .pdf.")] = None,
    speed: Speed = None,
    ahead: Ahead = None,
    behind: Behind = None,
    as_json: opt.AsJson = False,
) -> None:
    """Whether a travelling wave is stable."""
    model = source.load()
    if output:
        opt.check_output(output, [source.file], *FIGURE_SUFFIXES)
    from epifront.present.wave_text import spectrum_text
    from epifront.waves.spectrum import spectrum as find_spectrum

    stage("Finding the wave")
    if _has_no_front(model, as_json, ahead, behind, takes_periodic=False):
        return
    stage("Finding the wave's spectrum")
    result = find_spectrum(model, speed=speed, **_ends(ahead, behind))
    if output:
        stage(f"Writing {output}")
        from epifront.present.style import save_figure
        from epifront.present.wave_figures import spectrum_figure

        save_figure(lambda: spectrum_figure(model, result), output)
    show(model, as_json, result, lambda: spectrum_text(model, result))


@command
def bounds(
    source: opt.DirectedSource,
    speed: Annotated[float, Option("--speed", metavar="C", help="The wave's speed, above the linear one.")],
    output: Annotated[Path | None, opt.output("FILE", "Write the curves as .csv, .nc, .png, .svg or .pdf.")] = None,
    upper: Annotated[
        list[str] | None, Option("--upper", metavar="NAME=EXPR", help="Your upper function, in z.")
    ] = None,
    lower: Annotated[
        list[str] | None, Option("--lower", metavar="NAME=EXPR", help="Your lower function, in z.")
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Check upper and lower solutions, and iterate between them.

    Without --upper and --lower, a pair is built. This is a numerical check, and not a proof.
    """
    model = source.load()
    if output:
        opt.check_output(output, [source.file], ".csv", ".nc", *FIGURE_SUFFIXES)
    from epifront.present.bounds_text import bounds_text
    from epifront.waves.bounds.result import bounds as find_bounds

    stage("Checking the bounds, and iterating between them")
    result = find_bounds(
        model, speed=speed, upper=opt.assignments("--upper", upper), lower=opt.assignments("--lower", lower)
    )
    if output:
        stage(f"Writing {output}")
    if output and output.suffix.lower() in FIGURE_SUFFIXES:
        from epifront.present.bounds_figures import bounds_figure
        from epifront.present.style import save_figure

        save_figure(lambda: bounds_figure(model, result), output)
    elif output:
        from epifront.waves.storage import save_profile

        save_profile(result.profile, output)
    show(model, as_json, result, lambda: bounds_text(model, result))


def _ends(ahead: list[str] | None, behind: list[str] | None) -> dict[str, Any]:
    return {"ahead": opt.assignments("--ahead", ahead), "behind": opt.assignments("--behind", behind)}


def _has_no_front(
    model: "Model", as_json: bool, ahead: list[str] | None, behind: list[str] | None, takes_periodic: bool
) -> bool:
    """That there is no front is an answer, and is shown as one. What will be refused is not kept waiting for it."""
    from epifront.periodic.dynamics import is_periodic
    from epifront.present.text import Page
    from epifront.waves.front import find_front

    if is_periodic(model) and not takes_periodic:
        return False
    if ahead or behind or (front := find_front(model)).kind != "none":
        return False
    nothing = dict.fromkeys(("speed", "positive", "min", "max", "monotone", "residual", "stable"))
    record = nothing | {"kind": "none", "eigenvalues": [], "notes": front.notes}
    show(model, as_json, record, lambda: Page(model.name, [("Speed", "none")], front.notes))
    return True
