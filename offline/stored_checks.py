"""What the results keep of the measurement's quality: checks on a few pairs, and the recording's own word."""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.errors import SigmapivWarning
from ..core.piv.engine import correlate
from ..core.piv.field import VectorField
from ..core.quality.adviser import Adviser
from ..core.quality.findings import Finding
from ..core.store.recording import Recording
from ..core.store.recording_checks import read_checks
from ..core.store.settings_file import ProcessSettings
from .averages import group_by_dt
from .preparation import MaskedPair, Preparation
from .source import Source

_PAIRS = 5  # in all, but at least one for each Δt
_LOOKS = 3  # for each Δt at least, so that no one choice of tiles decides


class StoredChecks:
    """Judges the images as they were taken, with the vectors that the run computes anyway.

    Those of a `calibrated` run are not in the camera's pixels, so the sampled pairs are correlated once more.
    """

    def __init__(self, source: Source, camera: int, settings: ProcessSettings, calibrated: bool) -> None:
        self._calibrated = calibrated
        self._source, self._camera, self._settings = source, camera, settings
        self._dt, places = group_by_dt(source.dt)
        self._places: dict[int, int] = {}  # of the sampled pairs, among the Δt
        for place in range(len(self._dt)):
            own = np.flatnonzero(places == place)
            count = min(math.ceil(_PAIRS / len(self._dt)), len(own))
            self._places |= {int(own[(2 * k + 1) * len(own) // (2 * count)]): place for k in range(count)}
        self._counts = np.bincount(list(self._places.values())).tolist()
        self._advisers = [Adviser(settings.piv, memory=_PAIRS + _LOOKS) for _ in self._dt]
        self._findings: dict[int, tuple[Finding, ...]] = {}
        self._waiting: dict[int, VectorField | None] = dict.fromkeys(self._places)
        self._bits: int | None = None
        self.devices: Any = None
        if source.run_id:
            with Recording(Path(source.name)) as recording:
                self._bits, self.devices = recording.cameras[camera].bit_depth, recording.devices

    def see(self, index: int, pair: MaskedPair, field: VectorField) -> None:
        if index not in self._waiting or self._calibrated:
            return
        if self._settings.run.background:
            self._waiting[index] = field  # until the frames are read again, with their background
        else:
            self._judge(index, pair, field)

    def sampled(self) -> list[dict[str, Any]]:
        """An entry for each Δt."""
        if indices := sorted(self._waiting):
            raw = self._settings.run.model_copy(update={"background": None})
            plain = Preparation(self._source, self._camera, self._settings.model_copy(update={"run": raw}))
            for index, pair in zip(indices, plain.pairs(indices), strict=True):
                self._judge(index, pair, self._correlated(pair) if self._calibrated else self._waiting[index])
        return [
            {
                "camera": self._source.cameras[self._camera],
                "dt": float(dt) if dt > 0 else None,
                "pairs": [index for index, own in self._places.items() if own == place],
                "findings": [asdict(finding) for finding in self._findings[place]],
            }
            for place, dt in enumerate(self._dt)
        ]

    def _correlated(self, pair: MaskedPair) -> VectorField | None:
        if self._settings.run.ensemble:
            return None
        piv = self._settings.piv.model_copy(update={"uncertainty": None, "metrics": False})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SigmapivWarning)  # the camera may see more than the flow
            return correlate(pair.a, pair.b, piv, pair.masks)

    def _judge(self, index: int, pair: MaskedPair, field: VectorField | None) -> None:
        place, masks = self._places[index], [mask for mask in pair.masks if mask is not None]
        self._findings[place] = self._advisers[place].add(
            pair.a,
            pair.b,
            field,
            dt=float(self._dt[place]),
            bits=self._bits,
            mask=np.logical_or.reduce(masks) if masks else None,
            looks=math.ceil(_LOOKS / self._counts[place]),
        )
        del self._waiting[index]


def write_checks(file: h5py.File, source: Source, cameras: Sequence[StoredChecks]) -> None:
    sampled = [entry for checks in cameras for entry in checks.sampled()]
    recorded = read_checks(Path(source.name)) if source.run_id else None
    file.attrs["checks"] = json.dumps({"sampled": sampled, "recording": recorded})
    if cameras[0].devices:
        file.attrs["devices"] = json.dumps(cameras[0].devices)
