"""The devices of a rig, opened together and made safe together."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..drivers.camera.base import Camera
from ..drivers.device import DeviceSettings
from ..drivers.laser.base import Laser
from ..drivers.registry import find_driver
from ..drivers.timing.base import TimingUnit
from ..drivers.virtual.bench import Bench, OnBench
from .rig import Rig


@dataclass(frozen=True)
class Devices:
    timing: TimingUnit
    lasers: list[Laser]
    cameras: list[Camera]

    @property
    def scale(self) -> float | None:
        """Metres per pixel, if every camera has the same."""
        scales = {camera.scale for camera in self.cameras}
        return scales.pop() if len(scales) == 1 else None

    def describe(self) -> dict[str, Any]:
        return {
            "timing": self.timing.describe(),
            "laser": [laser.describe() for laser in self.lasers],
            "camera": [camera.describe() for camera in self.cameras],
        }

    @contextmanager
    def armed(self) -> Iterator[None]:
        """On leaving, the pulses stop and then the lasers, each even if another fails to."""
        with ExitStack() as stops:
            for laser in self.lasers:
                stops.callback(laser.stop)
            stops.callback(self.timing.stop)
            for laser in self.lasers:
                laser.arm()
            yield


@contextmanager
def open_devices(rig: Rig, folder: Path) -> Iterator[Devices]:
    """Paths in the rig count from `folder`."""
    bench = Bench(rig.virtual)
    with ExitStack() as stack:

        def opened(kind: str, settings: DeviceSettings) -> Any:
            device = find_driver(kind, settings.driver)(settings, folder)
            if isinstance(device, OnBench):
                device.bench = bench
            return stack.enter_context(device)

        yield Devices(
            opened("timing", rig.timing),
            [opened("laser", settings) for settings in rig.laser],
            [opened("camera", settings) for settings in rig.camera],
        )
