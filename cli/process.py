"""`sigmapiv process`"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from . import process_volume as volumes
from . import settings_options as options
from .console import announce_compiling, err, out, progress_bar, warn
from .info import print_rows, result_rows
from .process_vectors import took_vectors
from .source_options import Dt, Overwrite, Pairing, Scale, Stride, positive, strides
from .startup import hasten


def command(
    context: typer.Context,
    images: Annotated[
        list[str],
        typer.Argument(
            help='A recording, a folder, a film, two files, a pattern such as "B{pair}_{frame}.tif", or vector files.'
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The results. Default: NAME-results.h5 in the current folder."),
    ] = None,
    dt: Dt = None,
    scale: Scale = None,
    calibration: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="From `calibrate` or `selfcal`: stereo, or undistorted with one camera."
        ),
    ] = None,
    first: Annotated[int | None, typer.Option(metavar="N", help="Process only the first N pairs.")] = None,
    pairing: Pairing = None,
    stride: Stride = None,
    camera: Annotated[
        str | None,
        typer.Option(help="Which camera, if there are several. For stereo, such as 1,3; default: all."),
    ] = None,
    station: Annotated[str | None, typer.Option(help="Which station, if there are several.")] = None,
    overwrite: Overwrite = False,
    settings: options.SettingsFile = None,
    window: options.Window = None,
    step: options.Step = None,
    preset: options.Preset = None,
    uncertainty: options.Uncertainty = None,
    metrics: options.Metrics = None,
    ensemble: options.Ensemble = None,
    denoise: options.Denoise = None,
    max_residual: options.MaxResidual = None,
    mask: options.Mask = None,
    region: options.Region = None,
    background: options.Background = None,
    confidence: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="Of the multi-Δt expanded uncertainties. Default: 0.95."),
    ] = None,
    volume: volumes.Box = None,
    grid_step: volumes.GridStep = None,
    tolerance: volumes.Tolerance = None,
) -> None:
    """Compute vector fields, their statistics and the multi-Δt correction, all with uncertainties."""
    hasten()
    if took_vectors(context):
        return
    from ..core.store.settings_file import load_settings
    from ..offline.destination import default_name
    from ..offline.job import Job
    from ..offline.pipeline import process
    from ..offline.source import open_source
    from ..offline.summary import summarise

    seconds, metres = positive("--dt", "time", dt), positive("--scale", "length", scale)
    planar = {"scale": scale, "window": window, "step": step, "preset": preset, "uncertainty": uncertainty}
    box = volumes.chosen_volume(
        volume,
        calibration,
        grid_step,
        tolerance,
        **planar,
        metrics=metrics,
        max_residual=max_residual,
        confidence=confidence,
    )
    chosen = load_settings(
        settings,
        window=options.pixels("--window", window),
        step=options.pixels("--step", step),
        preset=preset and preset.value,
        uncertainty=uncertainty,
        metrics=metrics,
        ensemble=ensemble,
        denoise=denoise,
        confidence=confidence,
        max_residual=max_residual,
        region=options.corners(region),
        background=background and background.value,
        **options.mask_keys(mask),
    )
    with (
        open_source(images, seconds, pairing.value if pairing else None, station, strides(stride)) as source,
        _each_warning_once(),
    ):
        output = output or Path(f"{default_name(images)}{f'-{station}' * bool(station)}-results.h5")
        some = source.first(first)
        job = (
            volumes.job_of(some, output, box, chosen, camera, overwrite)
            if box
            else Job(some, output, chosen, metres, camera, overwrite, calibration)
        )
        err.print(source.description)
        for note in source.notes:
            warn(note)
        if isinstance(job, Job):
            announce_compiling()
            with progress_bar() as bar:
                task = cache(bar.add_task)
                process(job, lambda stage, done, total: bar.update(task(stage), completed=done, total=total))
        else:
            volumes.run(job)

    summary = summarise(output)
    print_rows(result_rows(summary))
    for note in summary["notes"]:
        err.print(f"note: {note}")
    if not box and not summary["vectors"]["valid"]:
        warn("no vector is valid. Check that the images show particles and are paired correctly.")
    missing = ["--dt"] * (summary["units"]["velocity"] in ("px", "m")) + ["--scale"] * (
        summary["scale"] is None
    )
    if missing:
        err.print(
            f"note: values are in {summary['units']['velocity']}; for m/s, give {' and '.join(missing)}"
        )
    out.print(f"Wrote {output} and {job.overview}")


@contextmanager
def _each_warning_once() -> Iterator[None]:
    show = cache(warn)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: show(str(message))
        yield
