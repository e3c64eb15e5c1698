"""From image pairs to a results file and its overview, one pair in memory at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from ..core.errors import InputError
from ..core.piv.engine import correlate
from ..core.piv.field import VectorField
from ..core.piv.settings import PivSettings
from ..core.store.recording import is_recording
from ..core.store.results import create_results, storable
from ..core.store.settings_file import ProcessSettings
from .averages import Averages
from .destination import check_destination, check_hdf5_name, check_room, drafted
from .instantaneous import InstantaneousWriter
from .overview import save_overview
from .source import Source
from .world import World, upright

_BYTES_PER_VECTOR = 17  # u, v, their sigmas and the flag
_BYTES_PER_MEAN = 150  # all variables of `mean` and `multi_dt` at one Δt


@dataclass(frozen=True)
class Job:
    """What to make of a source. Creating it checks the outputs, so that no run is refused at its end."""

    source: Source
    output: Path
    settings: ProcessSettings = ProcessSettings()
    scale: float | None = None  # m per px; the source's own if None
    camera: str | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        camera = self.source.camera_index(self.camera)
        if is_recording(self.output):
            raise InputError(f"{self.output} is a recording, which results never replace. Choose another -o.")
        check_destination(self.output, self.overwrite)
        check_hdf5_name(self.output)
        check_destination(self.overview, self.overwrite)
        if self.source.pairing and self.overview.exists():
            files = chain.from_iterable(self.source.files(i, camera) or () for i in range(len(self.source)))
            if any(self.overview.samefile(str(file)) for file in files):
                raise InputError(f"The overview would replace the image {self.overview}. Choose another -o.")

    @property
    def overview(self) -> Path:
        return self.output.with_suffix(".png")


def process(job: Job, on_pair: Callable[[], None] = lambda: None) -> None:
    """Write the results, then the overview. If the first fails or is interrupted, no file has changed."""
    with drafted(job.output, job.overwrite) as draft:
        _write_results(job, draft, on_pair)
    if job.overwrite:
        job.overview.unlink(missing_ok=True)  # it shows the results that were just replaced
    with drafted(job.overview, job.overwrite) as draft:
        save_overview(job.output, draft)


def _write_results(job: Job, path: Path, on_pair: Callable[[], None]) -> None:
    source, camera = job.source, job.source.camera_index(job.camera)
    scale = job.scale or source.scale
    fields = _fields(source, camera, job.settings.piv)
    first, shape = next(fields)
    world = World.of(first, shape[0], scale, timed=bool(source.dt[0] > 0))
    with_sigma = first.sigma_dx is not None
    averages = Averages(world, source.dt, with_sigma)
    check_room(path, first.dx.size * (len(source) * _BYTES_PER_VECTOR + len(averages.dt) * _BYTES_PER_MEAN))
    provenance = {
        "source": source.name,
        "source_run_id": source.run_id,
        "pairing": source.pairing,
        "camera": source.cameras[camera],
        "image_shape": shape,
        "scale": scale,
        "settings": job.settings.to_toml(),
    }
    with create_results(path, provenance) as file:
        instantaneous = InstantaneousWriter(file, world, source, camera, with_sigma)
        for index, field in enumerate(map(upright, chain([first], (field for field, _ in fields)))):
            instantaneous.write(index, field)
            averages.add(index, field)
            on_pair()
        notes = averages.write(file)
        if source.pairing == "consecutive" and len(source) > 1:
            notes.append("successive pairs are not independent, so the sigmas in `mean` are likely too small")
        file.attrs["source_notes"] = storable("\n".join(source.notes))
        file.attrs["notes"] = "\n".join(notes)


def _fields(
    source: Source, camera: int, settings: PivSettings
) -> Iterator[tuple[VectorField, tuple[int, ...]]]:
    """Each pair's vectors, with the shape of its images."""
    for index, (frame_a, frame_b) in enumerate(source.frames(camera)):
        try:
            yield correlate(frame_a, frame_b, settings), frame_a.shape
        except InputError as error:
            raise InputError(f"{source.label(index, camera)}: {error}") from None
