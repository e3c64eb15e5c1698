"""From marks in the world and in the images to a calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .calibration import Calibration

ModelName = Literal["pinhole", "polynomial", "refraction"]


@dataclass(frozen=True, eq=False)
class View:
    """The marks that one camera found in one image."""

    camera: str
    name: str  # the views of several cameras that show the board in one position share it
    world: np.ndarray  # m, (n, 3); on the board itself if hand-held
    pixels: np.ndarray  # (n, 2), column and row
    hand_held: bool = False  # the board's pose is unknown, and is fitted


@dataclass(frozen=True)
class Wall:
    """A flat window between the cameras, in air, and the fluid. Its place and direction are fitted."""

    thickness: float  # m
    glass_index: float = 1.49
    fluid_index: float = 1.333


def fit_calibration(
    views: Sequence[View],
    shapes: Mapping[str, tuple[int, int]] | None = None,
    model: ModelName = "pinhole",
    wall: Wall | None = None,
) -> Calibration:
    """Fit every camera that `views` names. `shapes` are rows and columns; "refraction" needs the `wall`.

    Views that are not hand-held define the world; if there is none, the first view does.
    Outliers are left out and marked in `Camera.marks`. Show the user `Calibration.notes`.
    Marks that cannot give a calibration raise InputError with the remedy.
    """
    raise NotImplementedError
