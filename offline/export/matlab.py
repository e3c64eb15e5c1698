"""A level 5 MAT-file, which MATLAB, Octave and SciPy read. SciPy's writer would need whole arrays in memory."""

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import savemat

from ...core.errors import InputError
from .series import Series, Variable

_LARGEST = 2**31 - 1024  # bytes in one variable
_INT8, _INT32, _UINT32, _MATRIX = 1, 5, 6, 14
_TYPES = {"<f8": (6, 9), "<f4": (7, 7), "|u1": (9, 2)}  # MATLAB's class, and the type of the stored data


def write_matlab(series: Series, path: Path) -> None:
    """Arrays are indexed (y, x[, z], pair or Δt), as `meshgrid` would have them."""
    whole = [Variable(one.dataset.name.rpartition("/")[2], one.dataset) for one in series.variables]
    variables = list({one.name: one for one in whole}.values())
    small: dict[str, Any] = {axis.name: axis.dataset[...] for axis in series.axes}
    small |= {one.name: one.dataset[...][series.indices].astype(np.float64) for one in series.labels}
    small |= {one.name: one.dataset[...] for one in series.off_grid}
    described = [*series.axes, *series.labels, *series.off_grid, *variables]
    small["units"] = {one.name: one.units for one in described}
    small["meaning"] = {one.name: one.meaning.replace("Δt", "dt") for one in described}
    with path.open("wb") as file:
        savemat(file, small, long_field_names=True, oned_as="row")
        for done, variable in enumerate(variables, 1):
            _write_matrix(file, series, variable)
            series.progress(done, len(variables))


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _write_matrix(file: BinaryIO, series: Series, variable: Variable) -> None:
    dataset = variable.dataset
    dtype = dataset.dtype if dataset.dtype.str in _TYPES else np.dtype(np.float64)  # counts divide as reals
    layers: Any = [0]
    if dataset.ndim > len(series.shape):
        layers = series.indices if series.along == "pair" else range(len(dataset))
    shape = (*series.shape[-2:], *series.shape[:-2], len(layers))
    size = math.prod(shape) * dtype.itemsize
    if size > _LARGEST:
        most = _LARGEST // (size // len(layers))
        raise InputError(f"A MAT-file holds 2 GB in a variable. Export up to {most} at a time with --pairs.")
    matlab_class, stored_as = _TYPES[dtype.str]
    shape = shape[:-1] if len(layers) == 1 else shape
    head = (
        _element(_UINT32, struct.pack("=II", matlab_class, 0))
        + _element(_INT32, struct.pack(f"={len(shape)}i", *shape))
        + _element(_INT8, variable.name.encode())
        + struct.pack("=II", stored_as, size)
    )
    file.write(struct.pack("=II", _MATRIX, len(head) + size + -size % 8) + head)
    for layer in layers:
        file.write(series.read(variable, layer).swapaxes(-1, -2).astype(dtype).tobytes())
    file.write(bytes(-size % 8))
