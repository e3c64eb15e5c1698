"""From the images of three or more cameras to a results file and its overview, one pair in memory at a time."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path

import h5py

from ...core.errors import SigmapivWarning
from ...core.piv.grid import Floats, Mask
from ...core.piv.threads import side_by_side
from ...core.store.results import create_results, storable
from ...core.volume.preparation import hidden_pixels, prepare
from ...core.volume.selfcal_single import steadied
from ...core.volume.tracks import Tracks, track_pair
from ..destination import check_room, drafted
from ..preparation import MaskedPair
from ..provenance import write_camera_images
from .grids import choose_grid, write_grids
from .job import VolumeJob
from .tables import TableWriter

# Told the stage, the pairs done in it, and of how many.
Progress = Callable[[str, int, int], None]

_BYTES_PER_PARTICLE = 95  # its row, half a track's, and its share of the grid
_BLUR = 1.0  # px
_FEW_MATCHED, _MUCH_UNEXPLAINED = 0.7, 0.3


def process_volume(job: VolumeJob, progress: Progress = lambda *_: None) -> None:
    """Write the results, then the overview. If the first fails or is interrupted, no file has changed."""
    with drafted(job.output, job.overwrite) as draft:
        _write_results(job, draft, progress)
    from .pictures import save_overview  # matplotlib is slow to load

    if job.overwrite:
        job.overview.unlink(missing_ok=True)
    with drafted(job.overview, job.overwrite) as draft:
        save_overview(job.output, draft)


def _prepared(cameras: Sequence[MaskedPair], blur: float, frame: int) -> tuple[Floats, Mask]:
    frames, masks = [(pair.a, pair.b)[frame] for pair in cameras], [pair.masks[frame] for pair in cameras]
    return prepare(frames, masks, blur), hidden_pixels(frames, masks)


def _tracked(job: VolumeJob, cameras: Sequence[MaskedPair], blur: float) -> Tracks:
    images, hidden = zip(*side_by_side(partial(_prepared, cameras, blur), (0, 1)), strict=True)
    shaken = [steadied(job.space, stack) if job.volume.vibration else None for stack in images]
    if job.volume.vibration and any(space is None for space in shaken):
        message = "An exposure's vibration could not be measured, so the cameras were taken to be at rest."
        warnings.warn(message, SigmapivWarning, stacklevel=2)
    return track_pair(images, job.space, tolerance=job.volume.tolerance, hidden=hidden, shaken=shaken)


def _best_blur(job: VolumeJob, cameras: Sequence[MaskedPair], sharp: Tracks) -> tuple[float, Tracks]:
    """Ragged particle images fit no Gaussian until they are blurred. That is tried where the fit is poor."""
    if sharp.matched < _FEW_MATCHED and sharp.unexplained > _MUCH_UNEXPLAINED:
        blurred = _tracked(job, cameras, _BLUR)
        if blurred.matched > sharp.matched:
            return _BLUR, blurred
    return 0.0, sharp


def _write_results(job: VolumeJob, path: Path, progress: Progress) -> None:
    source, cameras, read = job.source, job.cameras, count(1)
    for note in cameras.notes:
        warnings.warn(note, SigmapivWarning, stacklevel=3)
    for one in cameras.preparations:
        one.find_background(lambda: progress("Background", next(read), len(source) * len(cameras.numbers)))
    with create_results(path, job.provenance) as file:
        tables, blur = TableWriter(file, source), 0.0
        progress("Reconstructing", 0, len(source))
        for index, pair in enumerate(cameras.pairs()):
            tracks = _tracked(job, pair, blur)
            if index == 0:
                blur, tracks = _best_blur(job, pair, tracks)
                check_room(path, 2 * len(tracks.a.points) * len(source) * _BYTES_PER_PARTICLE)
            tables.write(index, tracks)
            progress("Reconstructing", index + 1, len(source))
        write_grids(file, source, choose_grid(file, job.volume))
        write_camera_images(file, cameras)
        file.attrs["source_notes"] = storable("\n".join(source.notes + cameras.notes))
        file.attrs["blur"] = blur
        blurred = [
            f"the images were blurred by {blur:g} px, which matched more; the particles' sigmas are then too low"
        ]
        file.attrs["notes"] = "\n".join(_notes(file["reconstruction"]) + blurred * (blur > 0))


def _notes(counts: h5py.Group) -> list[str]:
    particles, left = counts["particles"][...].sum(), counts["unexplained"][...].mean()
    if not particles:
        return ["no particle was found. Check the images, the box and the calibration"]
    notes = []
    if (matched := 2 * counts["tracks"][...].sum() / particles) < _FEW_MATCHED:
        notes.append(
            f"{100 * matched:.0f} % of the particles have a partner in the other frame, and many of the rest "
            "may be ghosts. Trust the tracks rather than the particles"
        )
    if left > _MUCH_UNEXPLAINED:
        notes.append(
            f"the particles leave {100 * left:.0f} % of the images' energy unexplained. Run `selfcal --volume`, "
            "mask reflections, and let the box hold all that is lit"
        )
    return notes
