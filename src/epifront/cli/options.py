"""The options that commands share, and their meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from epifront.cli.progress import stage
from epifront.errors import InputError

if TYPE_CHECKING:
    from epifront.model.model import Model
    from epifront.simulation.maps.scenario import Scenario

Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter; may be repeated.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Size = Annotated[str | None, Option("--size", metavar="L", help="Length of the line, which is centred on 0.")]
Until = Annotated[float | None, Option("--until", metavar="T", help="End time.")]
Initial = Annotated[
    list[str] | None,
    Option("--initial", metavar="NAME=EXPR", help="A density at t = 0, in x (and y); may be repeated."),
]
History = Annotated[
    list[str] | None,
    Option("--history", metavar="NAME=EXPR", help="A density before t = 0, in x and t; may be repeated."),
]
BOUNDARY_HELP = "no-flux (default), zero or periodic; or by compartment, with held values: S=no-flux,I=0.3."
Boundary = Annotated[str, Option("--boundary", metavar="KIND", help=BOUNDARY_HELP, show_default=False)]
Tolerance = Annotated[
    float | None, Option("--tolerance", metavar="E", help="Error in the fields, relative to each one's peak.")
]


def output(metavar: str, help: str) -> Any:
    return Option("-o", "--output", metavar=metavar, help=help)


def assignments(option: str, given: list[str] | None) -> dict[str, str]:
    """NAME=VALUE pairs; a comma starts another only if a name and '=' follow it."""
    pairs = {}
    for text in (part for item in given or [] for part in re.split(r",(?=\s*\w+\s*=)", item)):
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise InputError(f"{option} {text}: write {option} NAME=VALUE, with no spaces or in quotes.")
        pairs[name] = value
    return pairs


@dataclass(frozen=True)
class ModelChanges:
    settings: Settings = None
    infected: Annotated[str, Option(metavar="A,B", help="The infected compartments, in place of the file's.")] = ""
    disease_free: Annotated[
        list[str] | None, Option(metavar="S=1,R=0", help="Disease-free values, in place of the file's.")
    ] = None
    diffusion: Annotated[
        list[str] | None, Option(metavar="I=0.5", help="Diffusion rates. Each becomes a parameter, such as D_I.")
    ] = None

    def applied(self, file: str) -> "Model":
        stage("Reading the model")
        from epifront.sources import load

        free, rates = assignments("--disease-free", self.disease_free), assignments("--diffusion", self.diffusion)
        model = load(file, infected=self.infected, disease_free=free, diffusion=rates)
        return model.with_parameters(assignments("--set", self.settings)) if self.settings else model

    def text(self, file: str) -> str:
        """The model's file with these changes. It keeps its comments if only values have changed."""
        from epifront.model.editing import with_values_of
        from epifront.model.loading import toml_text
        from epifront.sources import sbml_bytes

        model = self.applied(file)
        if self.infected or self.disease_free or self.diffusion or sbml_bytes(file):
            return model.to_toml()
        return with_values_of(model, toml_text(file))

    def scenario(self, file: str | None) -> "Scenario | None":
        from epifront.simulation.maps.scenario import read_scenario

        return read_scenario(file).overridden(assignments("--set", self.settings), None) if file else None


@dataclass(frozen=True)
class ModelSource(ModelChanges):
    file: Annotated[
        str, Argument(metavar="MODEL", help="A .toml or SBML file, or a built-in name (see 'epifront models').")
    ] = field(kw_only=True)

    def load(self) -> "Model":
        return self.applied(self.file)


@dataclass(frozen=True)
class DirectedSource(ModelSource):
    """For commands that compute a straight front."""

    bearing: Annotated[
        float | None,
        Option(metavar="DEGREES", help="Where the front heads, clockwise from north (+y); by default 90, towards +x."),
    ] = None

    def load(self) -> "Model":
        from epifront.model.model import facing

        return facing(self.applied(self.file), self.bearing)


def simulation_options(
    size: str | None,
    until: float | None,
    initial: list[str] | None,
    history: list[str] | None,
    boundary: str | None,
    tolerance: float | None,
) -> dict[str, Any]:
    try:
        lengths = None if size is None else tuple(map(float, size.split(",")))
    except ValueError:
        raise InputError(f"--size {size}: give a length or two, such as --size 400 or --size 400,300.") from None
    fields = {"initial": assignments("--initial", initial), "history": assignments("--history", history)}
    return {"size": lengths, "until": until, "boundary": boundary, "tolerance": tolerance} | fields


def check_output(path: Path, inputs: Sequence[str | Path | None], *suffixes: str) -> None:
    from epifront.files import check_suffix, check_writable

    if check_writable(path).exists() and any(Path(file).exists() and path.samefile(file) for file in inputs if file):
        raise InputError(f"{path} is one of the inputs. Give another name for the output.")
    check_suffix(path, *suffixes)
