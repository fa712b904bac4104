"""The application that the commands join, and how they print."""

import inspect
import json
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epifront.cli.memory import lighter
from epifront.cli.progress import end_progress, showing_progress
from epifront.errors import EpifrontError, Offer, offering, out_of_memory
from epifront.version import __version__

if TYPE_CHECKING:
    from epifront.model.model import Model

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(asked: bool) -> None:
    if asked:
        print(f"epifront {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _epifront(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Will this disease spread through space, and how fast? Start with: epifront report treatment-sir"""


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Register it. An argument that is a dataclass stands for its fields, so that commands can share options."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(function)
    def flattened(context: typer.Context, **given: Any) -> None:
        built = {name: group(**{key: given.pop(key) for key in members[name]}) for name, group in groups.items()}
        options = frozenset(flag for parameter in context.command.params for flag in parameter.opts)
        with offering(Offer(options, lighter(function.__name__))), showing_progress():
            try:
                function(**built, **given)
            except MemoryError:
                raise EpifrontError(out_of_memory()) from None

    shared = [parameter for group in members.values() for parameter in group.values()]
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    everything = [context, *(p for name, p in own.items() if name not in groups), *shared]
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in everything]
    vars(flattened)["__signature__"] = inspect.Signature(parameters)
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return app.command()(flattened)


def say(text: object) -> None:
    """Print the answer."""
    end_progress()
    print(text, flush=True)


def show(model: "Model", as_json: bool, record: Any, text: Callable[[], object]) -> None:
    from epifront.model.model import origin_of
    from epifront.present.records import model_record, plain_data

    if not as_json:
        return say(text())
    found = plain_data(model_record(model)) | plain_data(record)
    if notes := origin_of(model).notes:
        found["warnings"] = [*notes, *found.get("warnings", ())]
    return say(json.dumps(found, indent=2))
