"""The command `explore`."""

import json
import threading
from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from epifront.cli import options as opt
from epifront.cli.app import command, say
from epifront.extras import require


@command
def explore(
    changes: opt.ModelChanges,
    source: Annotated[str, Argument(metavar="[MODEL]", help="The model to start with.")] = "treatment-sir",
    port: Annotated[int, Option(metavar="N", help="By default, any that is free.", show_default=False)] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    as_json: opt.AsJson = False,
) -> None:
    """Open a page with sliders, figures and a simulation. Ctrl-C ends it."""
    require("explorer", "the explorer")
    import webbrowser

    from epifront.explorer.server import LOOPBACK, listening, serve

    text, listener = changes.text(source), listening(port)
    url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
    say(json.dumps({"url": url}) if as_json else f"The explorer is at {url}\nPress Ctrl-C to end it.")
    if browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    with suppress(KeyboardInterrupt):
        serve(text, listener)
