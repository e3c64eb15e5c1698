"""What `process` is asked to do, checked before any of it is done."""

from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from ..core.errors import InputError
from ..core.store.recording import is_recording
from ..core.store.settings_file import ProcessSettings
from .camera_set import CameraSet
from .destination import check_destination, check_hdf5_name
from .measurement import Meter, Planar
from .source import Source
from .stored_checks import StoredChecks


@dataclass(frozen=True)
class Job:
    """What to make of a source. Creating it checks the outputs, so that no run is refused at its end."""

    source: Source
    output: Path
    settings: ProcessSettings = ProcessSettings()
    scale: float | None = None  # m per px; the source's own if None
    camera: str | None = None  # with a calibration, several between commas; by default all
    overwrite: bool = False
    calibration: Path | None = None
    cameras: CameraSet = field(init=False)
    meter: Meter = field(init=False)
    checks: list[StoredChecks] = field(init=False)

    def __post_init__(self) -> None:
        numbers, meter = self._chosen()
        if self.settings.denoising.denoise and self.settings.piv.uncertainty is None:
            raise InputError("Denoising needs the vectors' sigma. Choose an --uncertainty, or --no-denoise.")
        check_outputs(self.output, self.overview, self.overwrite)
        checks = [StoredChecks(self.source, n, self.settings, self.calibration is not None) for n in numbers]
        object.__setattr__(self, "cameras", CameraSet.of(self.source, numbers, self.settings))
        object.__setattr__(self, "meter", meter)
        object.__setattr__(self, "checks", checks)
        spare_inputs(self.overview, self.cameras)

    @property
    def overview(self) -> Path:
        return self.output.with_suffix(".png")

    def _chosen(self) -> tuple[list[int], Meter]:
        source = self.source
        if self.calibration is None:
            if self.camera is None and len(source.cameras) > 1:
                raise InputError(
                    f"{source.name} has the cameras {', '.join(source.cameras)}. "
                    "Choose one with --camera, or give --calibration for stereo."
                )
            return [source.camera_index(self.camera)], Planar(self.settings.piv, self.scale or source.scale)
        if self.scale is not None:
            raise InputError("A calibration holds the scale. Leave out --scale or --calibration.")
        from .calibrated import calibrated  # planar runs need not load the camera models

        return calibrated(source, self.calibration, self.camera, self.settings)


def check_outputs(output: Path, overview: Path, overwrite: bool) -> None:
    if is_recording(output):
        raise InputError(f"{output} is a recording, which results never replace. Choose another -o.")
    check_destination(output, overwrite)
    check_hdf5_name(output)
    check_destination(overview, overwrite)


def spare_inputs(overview: Path, cameras: CameraSet) -> None:
    if not overview.exists():
        return
    source = cameras.source
    for camera, preparation in zip(cameras.numbers, cameras.preparations, strict=True):
        frames = (source.files(i, camera) or () for i in range(len(source)))
        images = chain(*(frames if source.pairing else ()), *preparation.mask_files)
        if any(file and overview.samefile(str(file)) for file in (preparation.mask.image, *images)):
            raise InputError(f"The overview would replace the image {overview}. Choose another -o.")
