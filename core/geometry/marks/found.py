"""What one image shows of a plate."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Marker:
    shape: str  # such as "square" or "large mark"
    pixel: Floats  # column, row
    grid: Floats  # in pitches


@dataclass(frozen=True)
class Marks:
    """Marks and their places on the plate. Without an `origin`, places count from an arbitrary mark."""

    pixels: Floats = field(default_factory=lambda: np.empty((0, 2)))  # column, row
    grid: Floats = field(default_factory=lambda: np.empty((0, 2)))  # in pitches, x to the right and y up
    kind: str = "marks"  # such as "bright dots"
    two_level: bool = False
    origin: Marker | None = None
    markers: tuple[Marker, ...] = ()  # all that were seen, the origin among them
    unused: Floats = field(default_factory=lambda: np.empty((0, 2)))  # pixels of cut-off or misshapen blobs

    def __len__(self) -> int:
        return len(self.pixels)

    @property
    def on_second_level(self) -> NDArray[np.bool_]:
        """The first level is the one that has marks in the origin's column."""
        return (np.abs(self.grid[:, 0] - np.rint(self.grid[:, 0])) > 0.25) & self.two_level

    def counted_from(self, origin: Marker) -> Self:
        return replace(self, origin=origin).mapped(np.eye(2), -origin.grid)

    def mapped(self, matrix: Floats, shift: Floats | float = 0.0) -> Self:
        """The same marks on turned, mirrored or shifted axes."""

        def moved(marker: Marker) -> Marker:
            return replace(marker, grid=matrix @ marker.grid + shift)

        return replace(
            self,
            grid=self.grid @ matrix.T + shift,
            origin=self.origin and moved(self.origin),
            markers=tuple(map(moved, self.markers)),
        )

    def without_origin(self) -> Self:
        return replace(self, origin=None, markers=())

    def pixel_at(self, place: Floats) -> Floats:
        return _local_map(self.grid[~self.on_second_level], self.pixels[~self.on_second_level], place)

    def place_of(self, pixel: Floats) -> Floats:
        return _local_map(self.pixels[~self.on_second_level], self.grid[~self.on_second_level], pixel)


def _local_map(source: Floats, target: Floats, point: Floats) -> Floats:
    """An affine map through the nearest marks."""
    near = np.argsort(np.linalg.norm(source - point, axis=1))[:12]
    return np.linalg.lstsq(np.c_[source[near] - point, np.ones(len(near))], target[near], rcond=None)[0][2]
