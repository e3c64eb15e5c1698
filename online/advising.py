"""Runs the quality checks beside the correlation, on as many pairs as a small share of one core allows."""

import threading
import time
from typing import TYPE_CHECKING, Self

from ..core.errors import InputError
from ..core.quality.adviser import Adviser
from ..core.quality.findings import Finding

if TYPE_CHECKING:
    from .monitor import Measurement

Findings = tuple[tuple[Finding, ...], ...]  # for each camera

_SHORTEST_REST = 0.25  # s
_REST_PER_WORK = 7


class Advising:
    def __init__(self) -> None:
        self._offered: Measurement | None = None
        self._found: tuple[object, Findings] = None, ()
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="advising", daemon=True)
        self._thread.start()

    def offer(self, measurement: "Measurement") -> None:
        """It takes the place of any that still waits."""
        with self._changed:
            self._offered = measurement
            self._changed.notify()

    def findings(self, measurement: "Measurement") -> Findings:
        """The latest that were made under this measurement's conditions."""
        conditions, findings = self._found
        return findings if conditions == measurement.conditions else ()

    def _run(self) -> None:
        try:
            self._work()
        finally:
            self._found = None, ()  # no green lamp may outlast the checks

    def _work(self) -> None:
        advisers: list[Adviser] = []
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._offered or self._closing.is_set())
                pair, self._offered = self._offered, None
            if pair is None:
                return
            started = time.monotonic()
            if pair.conditions != self._found[0]:
                advisers = [Adviser(pair.settings) for _ in pair.fields]
            try:
                findings = tuple(_advise(adviser, pair, camera) for camera, adviser in enumerate(advisers))
            except InputError:  # the next pair may be fine
                findings = ()
            self._found = pair.conditions, findings
            self._closing.wait(max(_SHORTEST_REST, _REST_PER_WORK * (time.monotonic() - started)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._offered = None
            self._closing.set()
            self._changed.notify()
        self._thread.join()


def _advise(adviser: Adviser, pair: "Measurement", camera: int) -> tuple[Finding, ...]:
    return adviser.add(
        *pair.frames[camera],
        pair.fields[camera],
        dt=pair.header.dt,
        bits=pair.header.cameras[camera].bit_depth,
        mask=pair.masks[camera],
    )
