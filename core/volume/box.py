"""The measured box as people type it: `-21:21,-21:21,-16:16mm`."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..geometry.calibration import Box, Calibration
from ..units import parse_length
from .space import Space

FEWEST_CAMERAS = 3

_FORM = "Give x, y and z from and to, and a unit, as in --volume=-20:20,-20:20,-5:5mm."
_UNIT = re.compile(r"[^\W\d]+$")
_LONGEST = 20_000  # voxels


def parse_box(text: str) -> Box:
    """In metres. A number without a unit takes the next unit that follows it."""
    ranges = [part.split(":") for part in text.split(",")]
    if [len(part) for part in ranges] != [2, 2, 2]:
        raise InputError(f"--volume={text} is not three ranges. {_FORM}")
    lengths: list[float] = []
    unit = ""
    for number in reversed([number.strip() for part in ranges for number in part]):
        own = _UNIT.search(number)
        unit = own[0] if own else unit
        try:
            lengths.insert(0, parse_length(number if own else number + unit))
        except InputError:
            raise InputError(f"--volume={text}: {number!r} is not a length with a unit. {_FORM}") from None
    low, high = np.array(lengths[::2]), np.array(lengths[1::2])
    for axis in np.flatnonzero(high <= low):
        raise InputError(f"--volume={text}: {'xyz'[axis]} must run from less to more. {_FORM}")
    return Box(low, high)


def box_text(box: Box) -> str:
    """What `parse_box` reads."""
    return ",".join(f"{1e3 * low:.9g}:{1e3 * high:.9g}" for low, high in zip(*box, strict=True)) + "mm"


def space_of(
    calibration: Calibration, names: Sequence[str], box: Box, source: object = "the calibration"
) -> Space:
    """The box as the cameras of these names see it, in this order."""
    if len(names) < FEWEST_CAMERAS:
        raise InputError(
            f"A volume needs {FEWEST_CAMERAS} or more cameras, and these images are of {len(names)}. "
            "Leave out --volume, or give the images of every camera."
        )
    cameras = calibration.select(names, source)
    remedy = "Give the lit volume in the calibration's coordinates, and check its unit."
    nodes = np.stack(np.meshgrid(*np.linspace(box.low, box.high, 15).T), -1).reshape(-1, 3)
    seen = np.zeros(len(nodes))
    for name, camera in zip(names, cameras, strict=True):
        pixels = camera.project(nodes)
        if not np.isfinite(pixels).all():
            raise InputError(f"--volume={box_text(box)} reaches behind camera {name}. {remedy}")
        seen += camera.shape is None or ((pixels >= 0) & (pixels < camera.shape[::-1])).all(1)
    if seen.max() < FEWEST_CAMERAS:
        raise InputError(f"--volume={box_text(box)} is not in view of {FEWEST_CAMERAS} cameras. {remedy}")
    space = Space([camera.project for camera in cameras], box.low, box.high)
    if not 1 <= 2 * space.half.min() <= 2 * space.half.max() <= _LONGEST:
        sides = " × ".join(f"{2 * half:.3g}" for half in space.half)
        raise InputError(f"--volume={box_text(box)} is {sides} pixels of these cameras. {remedy}")
    return space


def check_shapes(calibration: Calibration, shapes: Mapping[str, Sequence[int]], source: object) -> None:
    """Refuses images of another size than the calibration's, whose pixels would be counted from elsewhere."""
    for name, shape in shapes.items():
        if (known := calibration.cameras[name].shape) and tuple(known) != tuple(shape):
            raise InputError(
                f"Camera {name} has images of {shape[1]} × {shape[0]} px, and {source} is for "
                f"{known[1]} × {known[0]}. Calibrate with the region and binning of the recording."
            )
