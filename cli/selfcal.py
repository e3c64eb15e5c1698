"""`sigmapiv selfcal`"""

import math
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import settings_options as options
from .console import announce_compiling, err, out, progress_bar, warn
from .info import Rows, print_rows
from .source_options import Overwrite, Pairing

if TYPE_CHECKING:
    from ..core.stereo.selfcal import SelfCalibration

_WORTH_SAYING = 0.3  # px by which a camera was turned


def command(
    images: Annotated[
        list[str],
        typer.Argument(help='A recording, a folder, or a pattern such as "cam{camera}_{pair}_{frame}.tif".'),
    ],
    calibration: Annotated[
        Path, typer.Option(metavar="FILE", help="From `calibrate`, or an earlier `selfcal`.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The corrected calibration.")] = Path(
        "sheet.json"
    ),
    first: Annotated[int, typer.Option(metavar="N", help="Use the first N pairs.")] = 50,
    bumped: Annotated[
        str | None,
        typer.Option(metavar="CAMERA", help="The camera that moved. Default: the two share the correction."),
    ] = None,
    pairing: Pairing = None,
    station: Annotated[str | None, typer.Option(help="Which station, if there are several.")] = None,
    overwrite: Overwrite = False,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings as for `process`: its masks and background.")
    ] = None,
    mask: options.Mask = None,
    background: options.Background = None,
) -> None:
    """Move a stereo calibration onto the light sheet, and measure the sheet of each pulse."""
    from ..core.store.settings_file import load_settings
    from ..offline.selfcal import SelfcalJob, run_selfcal
    from ..offline.source import open_source

    chosen = load_settings(settings, background=background and background.value, **options.mask_keys(mask))
    with open_source(images, None, pairing.value if pairing else None, station) as source:
        job = SelfcalJob(
            source.first(first), calibration, output, chosen, background == "none", bumped, overwrite
        )
        err.print(source.description + f"; using the first {first}" * (first < len(source)))
        for note in source.notes:
            warn(note)
        announce_compiling()
        with progress_bar() as bar:
            task = cache(bar.add_task)
            found = run_selfcal(
                job, lambda stage, done, total: bar.update(task(stage), completed=done, total=total)
            )
    print_rows(_rows(found))
    for note in found.notes:
        warn(note)
    out.print(f"Wrote {output} and {job.picture}")


def _tilt(angles: tuple[float, float]) -> str:
    return f"{math.degrees(angles[0]):+z.2f}° about x and {math.degrees(angles[1]):+z.2f}° about y"


def _rows(found: "SelfCalibration") -> Rows:
    before, after, overlap = found.passes[0], found.reading.fit, found.reading.overlap
    rows = [
        ("sheet", f"was at z = {1e3 * found.sheet.height:+z.3f} mm, tilted {_tilt(found.sheet.tilt)}"),
        (
            "before",
            f"{before.disparity:.2f} px of disparity, {before.across:.2f} px of it across the epipolar lines",
        ),
        (
            "after",
            f"{after.disparity:.3f} px in {after.agreeing.sum()} of {after.map.in_view.sum()} windows; "
            f"their fitted plane is off by {after.misalignment:.3f} ± {after.uncertainty:.3f} px",
        ),
    ]
    if turned := [
        f"{name} by {shift:.2f} px" for name, shift in found.turned.items() if shift > _WORTH_SAYING
    ]:
        rows.append(("cameras", f"turned {', '.join(turned)}, for their lines of sight missed each other"))
    for letter, pulse in zip("AB", found.reading.pulses, strict=True):
        if pulse:
            thick = f"{1e3 * pulse.thickness:.2f} mm thick (FWHM), " if pulse.thickness else ""
            place = f"at z = {1e3 * pulse.plane.height:+z.3f} mm, {_tilt(pulse.plane.tilt)}"
            rows.append((f"pulse {letter}", thick + place))
    return rows if overlap is None else [*rows, ("overlap", f"{100 * overlap:.0f} %")]
