"""From image pairs to a results file and its overview, one pair in memory at a time."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

import h5py
import numpy as np

from ..core.errors import InputError, SigmapivWarning
from ..core.piv.engine import correlate, correlate_ensemble
from ..core.piv.field import VectorField
from ..core.store.recording import is_recording
from ..core.store.results import create_results, storable
from ..core.store.settings_file import ProcessSettings
from .averages import Averages, correlation_notes, group_by_dt, write_ensemble
from .derived import DenoisedWriter, flow_field
from .destination import check_destination, check_hdf5_name, check_room, drafted
from .instantaneous import InstantaneousWriter
from .multi_dt import write_multi_dt
from .multi_dt_reference import measure_reference
from .overview import save_overview
from .preparation import Ensemble, Preparation
from .provenance import write_image, write_resolution
from .source import Source
from .stored_checks import StoredChecks
from .world import UprightField, World, upright

# Told the stage, the pairs done in it, and of how many.
Progress = Callable[[str, int, int], None]

_WORTH_A_BAR = 100  # pairs
_BYTES_PER_VECTOR = 57  # u, v, the derivatives, their sigmas and the flag
_BYTES_PER_DENOISED = 60
_BYTES_PER_MEAN = 550  # all variables of `mean` and `multi_dt` at one Δt


@dataclass(frozen=True)
class Job:
    """What to make of a source. Creating it checks the outputs, so that no run is refused at its end."""

    source: Source
    output: Path
    settings: ProcessSettings = ProcessSettings()
    scale: float | None = None  # m per px; the source's own if None
    camera: str | None = None
    overwrite: bool = False
    preparation: Preparation = field(init=False)
    checks: StoredChecks = field(init=False)

    def __post_init__(self) -> None:
        camera = self.source.camera_index(self.camera)
        if is_recording(self.output):
            raise InputError(f"{self.output} is a recording, which results never replace. Choose another -o.")
        if self.settings.denoising.denoise and self.settings.piv.uncertainty is None:
            raise InputError("Denoising needs the vectors' sigma. Choose an --uncertainty, or --no-denoise.")
        check_destination(self.output, self.overwrite)
        check_hdf5_name(self.output)
        check_destination(self.overview, self.overwrite)
        object.__setattr__(self, "preparation", Preparation(self.source, camera, self.settings))
        object.__setattr__(self, "checks", StoredChecks(self.source, camera, self.settings))
        if self.overview.exists():
            frames = (self.source.files(i, camera) or () for i in range(len(self.source)))
            images = chain(*(frames if self.source.pairing else ()), *self.preparation.mask_files)
            if any(
                file and self.overview.samefile(str(file)) for file in (self.settings.mask.image, *images)
            ):
                raise InputError(f"The overview would replace the image {self.overview}. Choose another -o.")

    @property
    def overview(self) -> Path:
        return self.output.with_suffix(".png")


def process(job: Job, progress: Progress = lambda *_: None) -> None:
    """Write the results, then the overview. If the first fails or is interrupted, no file has changed."""
    with drafted(job.output, job.overwrite) as draft:
        _write_results(job, draft, progress)
    if job.overwrite:
        job.overview.unlink(missing_ok=True)  # it shows the results that were just replaced
    with drafted(job.overview, job.overwrite) as draft:
        save_overview(job.output, draft)


def _write_results(job: Job, path: Path, progress: Progress) -> None:
    source, preparation, ensemble = job.source, job.preparation, job.settings.run.ensemble
    scale = job.scale or source.scale
    for note in preparation.notes:
        warnings.warn(note, SigmapivWarning, stacklevel=3)
    preparation.find_background(_counter(partial(progress, "Background"), len(source)))
    fields = (_ensemble_fields if ensemble else _pair_fields)(job, progress)
    first = next(fields)
    world = World.of(first, preparation.shape[0], scale, timed=bool(source.dt[0] > 0))
    dt, _ = group_by_dt(source.dt)
    per_pair = 0 if ensemble else _BYTES_PER_VECTOR + 4 * len(upright(first).quality)
    per_pair += _BYTES_PER_DENOISED * (job.settings.denoising.denoise and not ensemble)
    check_room(path, first.dx.size * (len(source) * per_pair + len(dt) * _BYTES_PER_MEAN))
    provenance = {
        "source": source.name,
        "source_run_id": source.run_id,
        "station": source.station,
        "pairing": source.pairing,
        "camera": source.cameras[source.camera_index(job.camera)],
        "image_shape": preparation.shape,
        "scale": scale,
        "settings": job.settings.to_toml(),
    }
    with create_results(path, provenance) as file:
        if ensemble:
            notes = _write_ensembles(file, job, world, [*map(upright, (first, *fields))])
        else:
            notes = _write_pairs(file, job, world, first, fields, progress)
        camera, told = source.camera_index(job.camera), partial(progress, "Reference")
        reference = partial(measure_reference, source, camera, job.settings, preparation, told)
        notes += write_multi_dt(file, world, job.settings.multi_dt.confidence, reference)
        write_resolution(file, world, job.settings.piv)
        write_image(file, world, preparation)
        job.checks.write(file)
        file.attrs["source_notes"] = storable("\n".join(source.notes + preparation.notes))
        file.attrs["notes"] = "\n".join(notes)


def _write_pairs(
    file: h5py.File,
    job: Job,
    world: World,
    first: VectorField,
    others: Iterator[VectorField],
    progress: Progress,
) -> list[str]:
    source = job.source
    instantaneous = InstantaneousWriter(file, world, source, source.camera_index(job.camera), upright(first))
    denoising = job.settings.denoising
    denoised = DenoisedWriter(file, world, denoising, "pair", source.dt) if denoising.denoise else None
    for index, vectors in enumerate(map(upright, chain([first], others))):
        flow = flow_field(world, vectors, source.dt[index], job.settings.piv)
        instantaneous.write(index, vectors, flow)
        if denoised:
            denoised.write(index, flow)
    averaging = _counter(partial(progress, "Averaging"), len(source))
    Averages(file, world).write(averaging if len(source) >= _WORTH_A_BAR else lambda: None)
    return correlation_notes(file["mean"], film=source.pairing == "consecutive")


def _write_ensembles(file: h5py.File, job: Job, world: World, fields: list[UprightField]) -> list[str]:
    dt, places = group_by_dt(job.source.dt)
    flows = [flow_field(world, field, own, job.settings.piv) for field, own in zip(fields, dt, strict=True)]
    if job.settings.denoising.denoise:
        denoised = DenoisedWriter(file, world, job.settings.denoising, "dt", dt)
        for place, flow in enumerate(flows):
            denoised.write(place, flow)
    return write_ensemble(file, world, dt, np.bincount(places), fields, flows)


def _counter(report: Callable[[int, int], None], total: int) -> Callable[[], None]:
    """Reports each call as one more pair, and starts again after the last."""
    done = 0

    def advance() -> None:
        nonlocal done
        done = done % total + 1
        report(done, total)

    return advance


def _pair_fields(job: Job, progress: Progress) -> Iterator[VectorField]:
    source = job.source
    progress("Correlating", 0, len(source))
    for index, pair in enumerate(job.preparation.pairs()):
        try:
            vectors = correlate(pair.a, pair.b, job.settings.piv, pair.masks)
        except InputError as error:
            raise InputError(f"{source.label(index, source.camera_index(job.camera))}: {error}") from None
        job.checks.see(index, pair, vectors)
        yield vectors
        progress("Correlating", index + 1, len(source))


def _ensemble_fields(job: Job, progress: Progress) -> Iterator[VectorField]:
    dt, places = group_by_dt(job.source.dt)
    for place in range(len(dt)):
        indices = np.flatnonzero(places == place).tolist()
        stage = f"Ensemble {place + 1} of {len(dt)}, each pass" if len(dt) > 1 else "Ensemble, each pass"
        pairs = Ensemble(job.preparation, indices, _counter(partial(progress, stage), len(indices)))
        yield correlate_ensemble(pairs, job.settings.piv)
