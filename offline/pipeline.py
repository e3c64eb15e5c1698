"""From image pairs to a results file and its overview, one pair in memory at a time."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.errors import InputError, SigmapivWarning
from ..core.statistics.flow_field import FlowField
from ..core.statistics.multi_dt_line import FEWEST_SEPARATIONS
from ..core.store.results import create_results, storable
from .averages import Averages, correlation_notes, group_by_dt, write_ensemble
from .derived import DenoisedWriter, flow_field
from .destination import check_room, drafted
from .instantaneous import InstantaneousWriter
from .job import Job
from .misfit import disparity_notes, residual_notes
from .multi_dt import write_multi_dt
from .multi_dt_reference import measure_reference
from .overview import save_overview
from .provenance import write_images, write_resolution
from .stored_checks import write_checks
from .world import UprightField, World

# Told the stage, the pairs done in it, and of how many.
Progress = Callable[[str, int, int], None]

_WORTH_A_BAR = 100  # pairs
# By the number of components.
_BYTES_PER_VECTOR = {2: 57, 3: 77}  # the velocity, the derivatives, their sigmas and the flag
_BYTES_PER_DENOISED = {2: 60, 3: 68}
_BYTES_PER_MEAN = {2: 550, 3: 900}  # all variables of `mean` and `multi_dt` at one Δt


def process(job: Job, progress: Progress = lambda *_: None) -> None:
    """Write the results, then the overview. If the first fails or is interrupted, no file has changed."""
    with drafted(job.output, job.overwrite) as draft:
        _write_results(job, draft, progress)
    if job.overwrite:
        job.overview.unlink(missing_ok=True)  # it shows the results that were just replaced
    with drafted(job.overview, job.overwrite) as draft:
        save_overview(job.output, draft)


def _write_results(job: Job, path: Path, progress: Progress) -> None:
    source, cameras, ensemble = job.source, job.cameras, job.settings.run.ensemble
    warned = _warned(cameras.notes)
    advance = _counter(partial(progress, "Background"), len(source) * len(cameras.preparations))
    for preparation in cameras.preparations:
        preparation.find_background(advance)
    fields = (_ensemble_fields if ensemble else _pair_fields)(job, progress)
    first = next(fields)
    world = job.meter.world(first, cameras.preparations[0].shape, timed=bool(source.dt[0] > 0))
    check_room(path, _bytes_needed(job, first))
    if world.view and len(world.view.names) > 1:
        warned += _warned(disparity_notes(world.view, cameras))
    with create_results(path, _provenance(job, world)) as file:
        if ensemble:
            notes = _write_ensembles(file, job, world, [first, *fields])
        else:
            notes = _write_pairs(file, job, world, first, fields, progress)
        warned += _warned(residual_notes(file, job.settings.stereo.max_residual))
        told = partial(progress, "Reference")
        reference = partial(measure_reference, cameras, job.meter, job.settings, told)
        notes += write_multi_dt(file, world, job.settings.multi_dt.confidence, reference)
        write_resolution(file, world, job.settings.piv)
        write_images(file, world, cameras)
        write_checks(file, source, job.checks)
        file.attrs["source_notes"] = storable("\n".join(source.notes + warned))
        file.attrs["notes"] = "\n".join(notes)


def _warned(notes: list[str]) -> list[str]:
    for note in notes:
        warnings.warn(note, SigmapivWarning, stacklevel=4)
    return notes


def _bytes_needed(job: Job, field: UprightField) -> int:
    components, separations = len(field.displacement), len(group_by_dt(job.source.dt)[0])
    per_pair = _BYTES_PER_VECTOR[components] + 4 * len(field.quality)
    per_pair += _BYTES_PER_DENOISED[components] * job.settings.denoising.denoise
    if field.channels and separations >= FEWEST_SEPARATIONS:
        per_pair += 8 * len(field.channels.displacement)
    pairs = 0 if job.settings.run.ensemble else len(job.source)
    return field.flag.size * (pairs * per_pair + separations * _BYTES_PER_MEAN[components])


def _provenance(job: Job, world: World) -> dict[str, Any]:
    source = job.source
    return {
        "source": source.name,
        "source_run_id": source.run_id,
        "station": source.station,
        "pairing": source.pairing,
        "camera": ", ".join(job.cameras.names),
        "image_shape": job.cameras.preparations[0].shape,
        "scale": world.scale,
        "settings": job.settings.to_toml(),
        **job.meter.provenance,
    }


def _with_extras(
    file: h5py.File, job: Job, world: World, over: str, fields: Iterable[UprightField]
) -> Iterator[tuple[UprightField, FlowField]]:
    """Writes what pairs and ensembles alike may have, `denoised` and `raw`, as the fields go by."""
    separations, denoising = group_by_dt(job.source.dt)[0], job.settings.denoising
    dt = separations if over == "dt" else job.source.dt
    denoised, raw = DenoisedWriter(file, world, denoising, over, dt) if denoising.denoise else None, None
    if world.view and len(separations) >= FEWEST_SEPARATIONS:
        from .channels import ChannelWriter  # planar runs need not load the camera models

        raw = ChannelWriter(file, world, world.view, over, dt)
    for index, field in enumerate(fields):
        flow = flow_field(world, field, dt[index], job.settings.piv)
        if denoised:
            denoised.write(index, flow)
        if raw and field.channels:
            raw.write(index, field.channels)
        yield field, flow


def _write_pairs(
    file: h5py.File,
    job: Job,
    world: World,
    first: UprightField,
    others: Iterator[UprightField],
    progress: Progress,
) -> list[str]:
    source = job.source
    instantaneous = InstantaneousWriter(file, world, source, job.cameras.numbers[0], first)
    for index, (field, flow) in enumerate(_with_extras(file, job, world, "pair", chain([first], others))):
        instantaneous.write(index, field, flow)
    averaging = _counter(partial(progress, "Averaging"), len(source))
    Averages(file, world).write(averaging if len(source) >= _WORTH_A_BAR else lambda: None)
    return correlation_notes(file["mean"], film=source.pairing == "consecutive")


def _write_ensembles(file: h5py.File, job: Job, world: World, fields: list[UprightField]) -> list[str]:
    dt, places = group_by_dt(job.source.dt)
    flows = [flow for _, flow in _with_extras(file, job, world, "dt", fields)]
    return write_ensemble(file, world, dt, np.bincount(places), fields, flows)


def _counter(report: Callable[[int, int], None], total: int) -> Callable[[], None]:
    """Reports each call as one more pair, and starts again after the last."""
    done = 0

    def advance() -> None:
        nonlocal done
        done = done % total + 1
        report(done, total)

    return advance


def _pair_fields(job: Job, progress: Progress) -> Iterator[UprightField]:
    source = job.source
    progress("Correlating", 0, len(source))
    for index, cameras in enumerate(job.cameras.pairs()):
        try:
            field = job.meter.measure(cameras)
        except InputError as error:
            raise InputError(f"{source.label(index, job.cameras.numbers[0])}: {error}") from None
        for checks, pair, vectors in zip(job.checks, cameras, field.vectors, strict=True):
            checks.see(index, pair, vectors)
        yield field
        progress("Correlating", index + 1, len(source))


def _ensemble_fields(job: Job, progress: Progress) -> Iterator[UprightField]:
    dt, places = group_by_dt(job.source.dt)
    for place in range(len(dt)):
        indices = np.flatnonzero(places == place).tolist()
        stage = f"Ensemble {place + 1} of {len(dt)}, each pass" if len(dt) > 1 else "Ensemble, each pass"
        advance = _counter(partial(progress, stage), len(indices))
        yield job.meter.measure_ensemble(job.cameras.ensembles(indices, advance))
