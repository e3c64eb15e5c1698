"""`sigmapiv acquire`."""

from pathlib import Path
from typing import Annotated

import typer

from .console import err, out, progress_bar, warn


def command(
    campaign: Annotated[Path, typer.Argument(help="The campaign file, which names its rig file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The recording to write, such as run.h5.")],
    publish: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:PORT", help="Stream here, not where the rig file says."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing recording.")] = False,
) -> None:
    """Record a campaign, and stream its pairs for `sigmapiv live`."""
    from ..acquire.experiment import load_experiment
    from ..acquire.run import Status, record
    from ..acquire.stopping import Stopped
    from ..core.units import format_time

    experiment = load_experiment(campaign)
    latest: Status | None = None
    progress = progress_bar()
    task = progress.add_task("Recording", total=experiment.campaign.total_pairs)

    def show(status: Status) -> None:
        nonlocal latest
        if latest is None:
            err.print(f"Watch with: sigmapiv live {status.address}")
            progress.start()
        latest = status
        if status.dt is not None:
            progress.update(task, completed=status.saved, description=f"Δt {format_time(status.dt)}")

    try:
        done = record(experiment, output, publish=publish, overwrite=overwrite, on_status=show)
    except Stopped as stopped:
        raise typer.Exit(128 + stopped.signal_number) from None
    finally:
        if latest is not None:
            progress.stop()
            if latest.saved < latest.planned:
                err.print(f"Stopped early. {output} holds {latest.saved} of {latest.planned} pairs.")
    if done.lost:
        warn(f"{done.lost} pair(s) lost a frame and were taken again. The frame ids show the gaps.")
    out.print(
        f"Recorded {done.saved} pair{'s' * (done.saved != 1)} at {len(experiment.plans)} Δt "
        f"to {output} ({output.stat().st_size / 1e6:.1f} MB)."
    )
