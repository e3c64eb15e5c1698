"""What the results keep of the measurement's quality: checks on a few pairs, and the recording's own word."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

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
    """Judges the images as they were taken, with the vectors that the run computes anyway."""

    def __init__(self, source: Source, camera: int, settings: ProcessSettings) -> None:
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
        self._devices: Any = None
        if source.run_id:
            with Recording(Path(source.name)) as recording:
                self._bits, self._devices = recording.cameras[camera].bit_depth, recording.devices

    def see(self, index: int, pair: MaskedPair, field: VectorField) -> None:
        if index not in self._waiting:
            return
        if self._settings.run.background:
            self._waiting[index] = field  # until the frames are read again, with their background
        else:
            self._judge(index, pair, field)

    def write(self, file: h5py.File) -> None:
        if indices := sorted(self._waiting):
            raw = self._settings.run.model_copy(update={"background": None})
            plain = Preparation(self._source, self._camera, self._settings.model_copy(update={"run": raw}))
            for index, pair in zip(indices, plain.pairs(indices), strict=True):
                self._judge(index, pair, self._waiting[index])
        sampled = [
            {
                "dt": float(dt) if dt > 0 else None,
                "pairs": [index for index, own in self._places.items() if own == place],
                "findings": [asdict(finding) for finding in self._findings[place]],
            }
            for place, dt in enumerate(self._dt)
        ]
        recorded = read_checks(Path(self._source.name)) if self._source.run_id else None
        file.attrs["checks"] = json.dumps({"sampled": sampled, "recording": recorded})
        if self._devices:
            file.attrs["devices"] = json.dumps(self._devices)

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
