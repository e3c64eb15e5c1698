"""Correlates the newest pair of a stream. Displays read its snapshots and compute nothing themselves."""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.masks import StaticMask
from ..core.piv.engine import correlate
from ..core.piv.field import VectorField
from ..core.piv.grid import Mask
from ..core.piv.settings import PivSettings
from ..core.stream.subscriber import Reception, Subscriber
from ..core.stream.wire import Header, Message
from .advising import Advising, Findings
from .figures import Figures

STALE_AFTER = 3.0  # s; a publisher speaks twice a second
_RATE_WINDOW = 3.0  # s


@dataclass(frozen=True)
class Measurement:
    """One correlated pair, with a field and figures for each camera, or else the problem with it."""

    header: Header
    fields: tuple[VectorField, ...] = ()
    figures: tuple[Figures, ...] = ()
    problem: str = ""
    frames: tuple[tuple[NDArray[Any], NDArray[Any]], ...] = ()
    masks: tuple[Mask | None, ...] = ()
    settings: PivSettings = PivSettings()
    tuning: int = 0  # how often the settings or the mask had been changed

    @property
    def conditions(self) -> object:
        """Equal for measurements that may be averaged or judged together."""
        return _series(self.header), self.header.cameras, self.tuning


def _series(header: Header) -> object:
    """The laps of a replay are runs of their own, of one and the same measurement."""
    return (header.file, header.planned) if header.activity == "replaying" and header.file else header.run_id


@dataclass(frozen=True)
class Snapshot:
    reception: Reception
    silence: float  # s since the last message; 0 before the first
    measurement: Measurement | None  # the latest of the current run
    acquired_rate: float | None  # pairs/s
    correlated_rate: float | None
    findings: Findings = ()  # for each camera; empty until the checks have seen a pair

    @property
    def state(self) -> str:
        """The publisher's own state, or else "waiting" before its first word and "stale" after its last."""
        header = self.reception.header
        if header is None:
            return "waiting"
        return "stale" if self.silence > STALE_AFTER and not header.ended else header.state


class Rate:
    """How fast a count has grown lately."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque(maxlen=10_000)

    def add(self, when: float, count: int) -> None:
        self._samples.append((when, count))
        while len(self._samples) > 2 and when - self._samples[1][0] > _RATE_WINDOW:
            self._samples.popleft()

    @property
    def per_second(self) -> float | None:
        if not self._samples:
            return None
        (start, first), (end, last) = self._samples[0], self._samples[-1]
        return (last - first) / (end - start) if end > start else None


def warm_up(settings: PivSettings | None = None) -> None:
    """Compile or load the kernels now, rather than on the first pair."""
    side = max(256, *settings.window_shape) if settings else 256
    speckle = np.random.default_rng(0).integers(0, 4096, (side, side), dtype=np.uint16)
    kernels = settings and settings.model_copy(update={"region": None})
    correlate(speckle, np.roll(speckle, 1, axis=1), kernels)


class Monitor:
    """One thread calls `step`. Any thread may call `retune` and `snapshot`."""

    def __init__(
        self,
        subscriber: Subscriber,
        settings: PivSettings,
        mask: StaticMask | None = None,
        advising: Advising | None = None,
    ) -> None:
        self._subscriber, self._advising = subscriber, advising
        self._tuned = 0, settings, mask
        self._latest: Measurement | None = None
        self._acquired, self._correlated = Rate(), Rate()
        self._count = 0
        self._rates: tuple[float | None, float | None] = None, None

    def retune(self, settings: PivSettings, mask: StaticMask | None) -> None:
        self._tuned = self._tuned[0] + 1, settings, mask

    def step(self, timeout: float) -> Measurement | None:
        """Correlate the newest pair, or the last one again after `retune`. None if `timeout` s bring neither."""
        last = self._latest
        outdated = last is not None and last.tuning != self._tuned[0]
        pair = self._subscriber.take(0 if outdated else timeout)
        if pair is not None:
            if last is not None and last.header.run_id != pair.header.run_id:
                self._acquired = Rate()
            if last is not None and _series(last.header) != _series(pair.header):
                self._correlated = Rate()
            self._latest = self._measure(pair)
            self._acquired.add(pair.header.time, pair.header.sequence)
            self._count += 1
            self._correlated.add(time.monotonic(), self._count)
            self._rates = self._acquired.per_second, self._correlated.per_second
        elif last is not None and outdated:
            self._latest = self._measure(Message(last.header, last.frames))
        else:
            return None
        if self._advising and self._latest.fields and self._latest.header.measures_flow:
            self._advising.offer(self._latest)
        return self._latest

    def _measure(self, pair: Message) -> Measurement:
        tuning, settings, static = self._tuned
        try:
            masks = tuple(static.of_shape(a.shape) if static else None for a, _ in pair.frames)
            fields = tuple(
                correlate(a, b, settings, mask) for (a, b), mask in zip(pair.frames, masks, strict=True)
            )
        except InputError as error:  # the next pair may be fine
            return Measurement(pair.header, problem=str(error), frames=pair.frames, tuning=tuning)
        figures = tuple(Figures.of(field) for field in fields)
        return Measurement(pair.header, fields, figures, "", pair.frames, masks, settings, tuning)

    def snapshot(self) -> Snapshot:
        reception, latest = self._subscriber.reception, self._latest
        silence = 0.0 if reception.heard_at is None else time.monotonic() - reception.heard_at
        if latest is None or reception.header is None or _series(latest.header) != _series(reception.header):
            return Snapshot(reception, silence, None, None, None)
        findings = self._advising.findings(latest) if self._advising else ()
        return Snapshot(reception, silence, latest, *self._rates, findings)
