"""A source's pairs as the engine is to see them: with their masks, and without their background."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.masks import StaticMask, check_mask_size, read_mask
from ..core.piv.grid import Floats, Mask
from ..core.store.images import Image
from ..core.store.settings_file import ProcessSettings, RunSettings
from .background import Background, check_run_length, dark_levels
from .frame_masks import find_frame_masks
from .source import Source


class MaskedPair(NamedTuple):
    a: Image
    b: Image
    masks: tuple[Mask | None, Mask | None]  # static and per-frame together


class Preparation:
    """Creating it finds every mask and checks the run's length, before any frame is read."""

    def __init__(self, source: Source, camera: int, settings: ProcessSettings) -> None:
        self._source, self._camera, self._method = source, camera, settings.run.background
        if self._method == "dark":
            if not source.dark:
                raise InputError(
                    f"{source.name} has no dark frames; a campaign's [dark] table records them. "
                    "Use --background minimum or mean."
                )
            self._method = None
        self._dark = source.dark if settings.run.background == "dark" else None
        if unknown := [name for name in settings.mask.camera if name not in source.cameras]:
            raise InputError(
                f"[mask.camera.{unknown[0]}]: {source.name} has only the cameras {', '.join(source.cameras)}."
            )
        self.mask = settings.mask.of_camera(source.cameras[camera])
        self._static = StaticMask(self.mask)
        self.mask_files = find_frame_masks(self.mask.frames, source, camera) if self.mask.frames else []
        # In a film each image is B of one pair and A of the next, so there is one background.
        self._film = len(source) > 1 and _is_film(source, camera)
        caveat = self._method and check_run_length(self._method, len(source) + self._film)
        self.notes = [caveat] if caveat else []
        self.shape: tuple[int, ...] = ()  # known once a pair has been read
        self.backgrounds: tuple[Floats, Floats] | None = None

    @property
    def static_mask(self) -> Mask | None:
        return self._static.of_shape(self.shape)

    def find_background(self, on_pair: Callable[[], None]) -> None:
        """Go through the run once, if the settings ask for a background."""
        if self._dark:
            self.backgrounds = dark_levels(self._dark, self._camera)
        if self._method is None:
            return
        sides: list[Background] = []
        for index, pair in enumerate(self.pairs()):
            sides = sides or [Background(self._method, self.shape) for _ in range(1 if self._film else 2)]
            if not (self._film and index and _continues(self._source, self._camera, index)):
                sides[0].add(pair.a, pair.masks[0])
            sides[-1].add(pair.b, pair.masks[1])
            on_pair()
        self.backgrounds = sides[0].image(), sides[-1].image()

    def pairs(self, indices: Sequence[int] | None = None) -> Iterator[MaskedPair]:
        indices = range(len(self._source)) if indices is None else indices
        for index, (a, b) in zip(
            indices, self._source.frames(self._camera, indices, self.shape), strict=True
        ):
            self.shape = a.shape
            if self.backgrounds:
                # Signed: cutting off what falls below the mean would leave noise that follows the background.
                a, b = a - self.backgrounds[0], b - self.backgrounds[1]
            yield MaskedPair(a, b, (self._mask(index, 0), self._mask(index, 1)))

    def for_other(self, source: Source, settings: ProcessSettings) -> "Preparation":
        """For more pairs of the same camera, with this static mask and background."""
        mask, run = self.mask.model_copy(update={"frames": None}), RunSettings()
        other = Preparation(source, self._camera, settings.model_copy(update={"mask": mask, "run": run}))
        other.shape, other.backgrounds = self.shape, self.backgrounds
        return other

    def _mask(self, index: int, side: int) -> Mask | None:
        static = self.static_mask
        if not self.mask_files:
            return static
        own = read_mask(self.mask_files[index][side])
        check_mask_size(self.mask_files[index][side], own, self.shape)
        return own if static is None else own | static


def _continues(source: Source, camera: int, index: int) -> bool:
    before, files = source.files(index - 1, camera), source.files(index, camera)
    return before is not None and files is not None and before[1] == files[0]


def _is_film(source: Source, camera: int) -> bool:
    """Told from the file names, which an imported recording keeps though it has no pairing."""
    return source.pairing == "consecutive" or _continues(source, camera, 1)


class Ensemble:
    """Some pairs, read anew each time the engine goes through them. NaN stands for their own masks."""

    def __init__(self, preparation: Preparation, indices: Sequence[int], on_pair: Callable[[], None]) -> None:
        self._preparation, self._indices, self._on_pair = preparation, indices, on_pair

    def __len__(self) -> int:
        return len(self._indices)

    def __contains__(self, item: object) -> bool:
        return False

    def __iter__(self) -> Iterator[tuple[Image, Image]]:
        for pair in self._preparation.pairs(self._indices):
            a, b = (
                frame if mask is None else np.where(mask, np.float32(np.nan), frame)
                for frame, mask in zip(pair[:2], pair.masks, strict=True)
            )
            yield a, b
            self._on_pair()
