"""Steady findings from the latest few pairs of one camera."""

from numpy.typing import NDArray

from ..piv.field import VectorField
from ..piv.settings import PivSettings
from .findings import CHECKS, Finding


class Adviser:
    """Keep one for each camera, and make a new one when the run, the settings or the mask change."""

    def __init__(self, settings: PivSettings | None = None, memory: int = 5) -> None:
        self._settings = settings or PivSettings()

    def add(
        self,
        frame_a: NDArray,
        frame_b: NDArray,
        field: VectorField,
        *,
        dt: float | None = None,
        bits: int | None = None,
        mask: NDArray | None = None,
    ) -> tuple[Finding, ...]:
        """One finding for each of CHECKS, in that order. `mask` is true where pixels are left out."""
        return tuple(Finding(check, "unknown") for check in CHECKS)
