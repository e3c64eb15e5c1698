"""Writing a recording so that it opens whenever the process dies.

HDF5 lays the whole file out and closes it before the first pair. Pairs are then plain writes at known
offsets, so the library holds no cache, no lock and no half-written metadata during a run.

    with RecordingWriter(path, [CameraFormat("camera", a.shape, a.dtype)], pairs=100) as writer:
        writer.append([(a, b)], dt=20e-6)
"""

import json
import math
import os
import shutil
import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..version import VERSION
from .recording import FORMAT, FORMAT_VERSION, MAX_CAMERAS, CameraFormat, checksum

# One block holds all metadata ahead of the pixels. NTFS would fill any gap before a later block with zeros.
_METADATA_BLOCK = 1 << 16


class RecordingWriter:
    """A new recording with room for `pairs` pairs from every camera.

    `scale` is in m per px, `devices` holds settings that JSON can express, and `rig` and `campaign` are
    the text of those files. `sources` names imported files, as [pair][camera][frame].
    """

    def __init__(
        self,
        path: Path,
        cameras: Sequence[CameraFormat],
        pairs: int,
        *,
        scale: float | None = None,
        devices: Mapping[str, Any] | None = None,
        rig: str | None = None,
        campaign: str | None = None,
        sources: Sequence[Sequence[Sequence[str]]] | None = None,
        overwrite: bool = False,
    ) -> None:
        self.path = Path(path)
        self.cameras = tuple(cameras)
        self.planned = pairs
        self.saved = 0
        self.run_id = uuid.uuid4().hex
        _check_plan(self.path, self.cameras, pairs)
        _check_destination(self.path, pixel_bytes(self.cameras, pairs), overwrite)

        # The name appears only once the file is whole.
        draft = self.path.with_name(f"{self.path.name}.{self.run_id[:8]}.part")
        draft.touch(exist_ok=False)  # fails in plainer words than HDF5 does
        try:
            with h5py.File(draft, "w", locking=False, meta_block_size=_METADATA_BLOCK) as file:
                texts = {"devices": json.dumps(devices or {}, indent=1), "rig": rig, "campaign": campaign}
                _describe(file, self.run_id, scale, texts)
                self._columns = _allocate_pairs(file.create_group("pairs"), self.cameras, pairs, sources)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._file = self.path.open("r+b", buffering=0)

    def append(
        self,
        frames: Sequence[Sequence[NDArray[Any]]],
        *,
        dt: float = math.nan,
        time: float = math.nan,
        frame_ids: ArrayLike = -1,
    ) -> None:
        """Save one pair: (A, B) from each camera. Once this returns, it survives the death of the process.

        `dt` is in s, `time` in s since 1970 UTC, and `frame_ids` has the shape (cameras, 2).
        """
        if self.saved == self.planned:
            raise ValueError(f"{self.path} already holds its {self.planned} pairs")
        ids = np.broadcast_to(frame_ids, (len(self.cameras), 2))
        pixels = [self._as_stored(camera, pair) for camera, pair in zip(self.cameras, frames, strict=True)]
        for number, pair in enumerate(pixels):
            self._write(f"camera_{number}", *pair)
        self._write("dt", dt)
        self._write("time", time)
        self._write("frame_id", ids)
        self._write("checksum", [checksum(pair) for pair in pixels])
        self._write("complete", 1)
        self.saved += 1

    def _as_stored(self, camera: CameraFormat, pair: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
        frame_a, frame_b = pair
        stored = _stored_type(camera)
        for frame in (frame_a, frame_b):
            if frame.shape != tuple(camera.shape) or frame.dtype.newbyteorder("<") != stored:
                raise InputError(
                    f"{self.path}: pair {self.saved} of {camera.name!r} is {frame.shape} {frame.dtype}, not "
                    f"{camera.shape} {stored}. All images of a camera need the same size and type."
                )
        return [np.ascontiguousarray(frame, stored) for frame in (frame_a, frame_b)]

    def _write(self, column: str, *values: ArrayLike) -> None:
        offset, row_bytes, dtype = self._columns[column]
        try:
            self._file.seek(offset + self.saved * row_bytes)
            for value in values:
                left = np.ascontiguousarray(value, dtype).data.cast("B")
                while left:
                    left = left[self._file.write(left) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                os.fsync(self._file.fileno())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def pixel_bytes(cameras: Sequence[CameraFormat], pairs: int) -> int:
    """The size of a recording, but for some tens of bytes a pair."""
    return 2 * pairs * sum(math.prod(camera.shape) * _stored_type(camera).itemsize for camera in cameras)


def _stored_type(camera: CameraFormat) -> np.dtype[Any]:
    return np.dtype(camera.dtype).newbyteorder("<")


def _check_plan(path: Path, cameras: Sequence[CameraFormat], pairs: int) -> None:
    names = [camera.name for camera in cameras]
    if not 1 <= len(names) <= MAX_CAMERAS or len(set(names)) < len(names):
        raise InputError(
            f"{path}: a recording takes 1 to {MAX_CAMERAS} differently named cameras, not {names}."
        )
    if pairs < 1:
        raise InputError(f"{path}: a recording needs at least one pair.")
    for camera in cameras:
        if len(camera.shape) != 2 or min(camera.shape) < 1 or _stored_type(camera).kind not in "uif":
            raise InputError(
                f"{path}: {camera.name!r} gives {camera.shape} {camera.dtype}; a recording takes grey images."
            )


def _check_destination(path: Path, size: int, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name, such as {path / 'run.h5'}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite to replace it.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise InputError(
            f"{path} needs {size / 1e9:.3g} GB and its disk has {free / 1e9:.3g} GB free. "
            "Make room, choose another disk or record fewer pairs."
        )


def _describe(file: h5py.File, run_id: str, scale: float | None, texts: Mapping[str, str | None]) -> None:
    file.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        software_version=VERSION,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        run_id=run_id,
    )
    if scale is not None:
        file.attrs["scale"] = float(scale)
    for name, text in texts.items():
        if text is not None:
            file[name] = _encodable(text)


def _encodable(text: str) -> str:
    """File names in a legacy encoding reach Python with surrogates, which HDF5 refuses."""
    return text.encode("utf-8", "backslashreplace").decode()


def _allocate_pairs(
    group: h5py.Group,
    cameras: Sequence[CameraFormat],
    pairs: int,
    sources: Sequence[Sequence[Sequence[str]]] | None,
) -> dict[str, tuple[int, int, np.dtype[Any]]]:
    """Create the datasets, and return each one's file offset, bytes per pair and type."""
    count = len(cameras)
    if sources is not None:
        names = [[[_encodable(str(name)) for name in camera] for camera in pair] for pair in sources]
        group.create_dataset("source", (pairs, count, 2), h5py.string_dtype(), data=names)
    datasets = {
        name: group.create_dataset(name, data=np.full((pairs, *shape), empty, dtype))
        for name, shape, empty, dtype in (
            ("complete", (), 0, "u1"),
            ("dt", (), math.nan, "<f8"),
            ("time", (), math.nan, "<f8"),
            ("frame_id", (count, 2), -1, "<i8"),
            ("checksum", (count,), 0, "<u4"),
        )
    }
    datasets["dt"].attrs["units"] = "s"
    datasets["time"].attrs["units"] = "seconds since 1970-01-01 00:00:00 UTC"
    for number, camera in enumerate(cameras):
        unwritten = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        unwritten.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        unwritten.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        name = f"camera_{number}"
        images = group.create_dataset(name, (pairs, 2, *camera.shape), _stored_type(camera), dcpl=unwritten)
        images.attrs["name"] = _encodable(camera.name)
        if camera.bit_depth is not None:
            images.attrs["bit_depth"] = camera.bit_depth
        datasets[name] = images
    return {name: (data.id.get_offset(), data.nbytes // pairs, data.dtype) for name, data in datasets.items()}
