"""`sigmapiv live`: check a measurement while it is being made."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.stream.address import DEFAULT_ADDRESS
from .console import announce_compiling, err, out, warn


def command(
    source: Annotated[str, typer.Argument(help="The stream, as tcp://HOST:PORT.")] = DEFAULT_ADDRESS,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Processing settings, as for `process`.")
    ] = None,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Exit when the run ends, instead of waiting for the next.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for every pair.")] = False,
) -> None:
    """Correlate the newest pair of a running acquisition, and show how good it is."""
    from ..core.masks import StaticMask
    from ..core.store.settings_file import load_settings
    from ..core.stream.subscriber import Subscriber
    from ..online.monitor import Monitor, warm_up
    from ..online.terminal import open_display
    from ..online.watch import watch

    chosen = load_settings(settings)
    mask = StaticMask(chosen.mask)
    whole_run = {"mask.frames": chosen.mask.frames, **{f"run.{key}": value for key, value in chosen.run}}
    if unused := [key for key, value in whole_run.items() if value]:
        warn(f"{settings}: only `process` applies {' and '.join(unused)}")
    with Subscriber(source) as subscriber:
        announce_compiling()
        warm_up(chosen.piv)
        err.print(f"Listening to {subscriber.address}. Ctrl-C ends this view and leaves the run alone.")
        with open_display(out, subscriber.address, as_json) as display:
            watch(Monitor(subscriber, chosen.piv, mask), display, until_end=until_end)
