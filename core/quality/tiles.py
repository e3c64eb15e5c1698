"""The few squares of a pair that stand for all of it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..piv.field import Flag, VectorField

Region = tuple[int, int, int, int]  # left, top, right, bottom

_SIDES = (64, 32, 16)  # the largest that fits between the masks is taken
_TILES = 16
_ENOUGH = 4


@dataclass(frozen=True)
class Tiles:
    pixels: NDArray[np.float32]  # (2 frames, tiles, side, side)
    shift: NDArray[np.intp]  # (tiles, 2): the rows and columns by which B's tile lies beyond A's
    nodes: tuple[NDArray[np.intp], NDArray[np.intp]] | None  # row and column of each one's vector


def cut_tiles(
    frames: tuple[NDArray, NDArray],
    field: VectorField | None,
    mask: NDArray | None,
    region: Region | None,
    seed: int,
) -> Tiles | None:
    """Unmasked squares from all over the view, which follow the flow if it is known. None if none fits."""
    height, width = frames[0].shape
    left, top, right, bottom = region or (0, 0, width, height)
    low, high = np.array([top, left]), np.array([min(bottom, height), min(right, width)])
    room = int((high - low).min())
    for side in _SIDES:
        if room < side:
            continue
        corners = low + (
            _spread(4 * _TILES if mask is None else 16 * _TILES, seed) * (high - low - side + 1)
        ).astype(int)
        shift, nodes, free = np.zeros_like(corners), None, np.ones(len(corners), bool)
        if field is not None:
            nodes = _nearest(field.y, corners[:, 0] + side / 2), _nearest(field.x, corners[:, 1] + side / 2)
            shift = np.rint(np.nan_to_num(np.column_stack([field.dy[nodes], field.dx[nodes]]))).astype(int)
            free = field.flag[nodes] != Flag.MASKED
        starts = [
            np.clip(at, low, high - side) for at in (corners - shift // 2, corners - shift // 2 + shift)
        ]
        chosen = []
        for tile in np.flatnonzero(free):
            places = (start[tile] for start in starts)
            if mask is None or not any(mask[y : y + side, x : x + side].any() for y, x in places):
                chosen.append(tile)
                if len(chosen) == _TILES:
                    break
        if len(chosen) >= _ENOUGH:
            pixels = np.array(
                [
                    sliding_window_view(frame, (side, side))[*at[chosen].T]
                    for frame, at in zip(frames, starts, strict=True)
                ],
                np.float32,
            )
            whole = np.isfinite(pixels).all(axis=(0, 2, 3))  # NaN pixels count as masked
            if whole.any():
                kept = np.array(chosen)[whole]
                return Tiles(
                    pixels[:, whole],
                    (starts[1] - starts[0])[kept],
                    nodes and (nodes[0][kept], nodes[1][kept]),
                )
    return None


def _spread(count: int, seed: int) -> NDArray[np.float64]:
    """Points of the unit square, of which any run is evenly spread: multiples of the plastic number's powers."""
    return (0.5 + (seed * _TILES + np.arange(count))[:, None] * np.array([0.7548776662, 0.5698402910])) % 1


def _nearest(positions: NDArray[np.float64], places: NDArray[np.floating]) -> NDArray[np.intp]:
    return np.searchsorted((positions[1:] + positions[:-1]) / 2, places)
