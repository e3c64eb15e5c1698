"""`sigmapiv demo`: the whole chain on the virtual rig, each part in a process of its own."""

import itertools
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .console import announce_compiling, out

_FOLDER = "sigmapiv-demo"
_FILES = ("rig.toml", "campaign.toml", "run.h5", "results.h5", "results.png", "demo.png")


def command(
    folder: Annotated[
        Path | None, typer.Argument(help=f"Where to put its files; a new ./{_FOLDER} if not given.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier demo's files.")] = False,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open the live dashboard.")] = False,
) -> None:
    """Record, watch and correct a peak-locked flow on the virtual rig, and compare it with the truth."""
    from ..acquire.templates import write_templates
    from ..online.monitor import warm_up
    from .demo_processes import Children, free_address

    folder = choose_folder(folder, overwrite)
    out.print("A simulated wake, seen through particles so small that displacements lock to whole pixels.")
    out.print(f"Recording it at several Δt lets that error be removed. The files go to {folder}.")
    announce_compiling()
    warm_up()  # once, so that the children find the kernels compiled

    campaign = write_templates(folder, overwrite=overwrite)
    recording, results = folder / "run.h5", folder / "results.h5"
    replace = ["--overwrite"] if overwrite else []
    with Children() as children:
        _heading("1. Record, and watch from another process")
        address = free_address()
        unseen = ["--no-browser"] if no_browser else []
        live = children.start("live", address, "--until-end", *unseen, hide=("stderr",))
        live.wait_until_it_says("Listening")
        out.print(*(line for line in live.said().splitlines() if line.startswith("Dashboard")))
        acquire = children.start(
            "acquire", campaign, "-o", recording, "--publish", address, *replace, hide=("stdout", "stderr")
        )
        acquire.wait()
        live.wait(timeout=60)
        out.print(acquire.said().splitlines()[-1])

        _heading("2. Process, and correct by regression over Δt")
        children.start("process", recording, "-o", results, *replace).wait()

    _heading("3. Compare with the truth")
    _compare(folder, results)
    again = subprocess.list2cmdline([str(campaign)])
    out.print(f"To tune this rig yourself in the dashboard: sigmapiv live {again}")


def _heading(text: str) -> None:
    out.print(f"\n{text}", style="bold")


def _compare(folder: Path, results: Path) -> None:
    from ..core.store.text import read_text
    from .demo_comparison import Comparison, error_table, profile_table
    from .demo_plot import plot

    comparison = Comparison.load(results, read_text(folder / "rig.toml"))
    out.print(profile_table(comparison), "", error_table(comparison), soft_wrap=False)
    plot(comparison, folder / "demo.png")
    out.print(f"The comparison is plotted in {folder / 'demo.png'}.")


def choose_folder(asked: Path | None, overwrite: bool) -> Path:
    """A folder in which the demo replaces nothing, unless told to."""
    if asked is not None:
        if asked.exists() and not asked.is_dir():
            raise InputError(f"{asked} is a file. Give a folder.")
        if overwrite or not any((asked / name).exists() for name in _FILES):
            asked.mkdir(parents=True, exist_ok=True)
            return asked
    folder = first = (asked or Path()) / _FOLDER
    numbers = itertools.count(2)
    while True:
        try:
            folder.mkdir(exist_ok=overwrite)
            return folder
        except FileExistsError:
            folder = first.with_name(f"{_FOLDER}-{next(numbers)}")
