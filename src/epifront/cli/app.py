"""The application that the commands join, and how they print."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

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


def show(model: "Model", as_json: bool, record: Any, text: Callable[[], str]) -> None:
    from epifront.present.records import model_record, plain_data

    print(json.dumps(plain_data(model_record(model)) | plain_data(record), indent=2) if as_json else text())
