"""A camera that shows the virtual flow by whatever light falls within each exposure."""

import time
import zlib
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...core.errors import DeviceError
from ...core.store.recording import CameraFormat
from ...core.synthetic.flows import pixel_displacement
from ...core.synthetic.particles import Cloud, seed_cloud
from ...core.synthetic.render import add_particles
from ...core.synthetic.sensor import Sensor
from ..camera.base import CameraSettings
from .scene import Number, Size
from .triggered import Exposure, TriggeredCamera

Pixels = Annotated[int, Field(ge=16, le=8192, strict=True)]


class VirtualCameraSettings(CameraSettings):
    scale: Size
    width: Pixels = 512
    height: Pixels = 384
    bits: int = Field(12, ge=8, le=16)
    read_noise: Number = Field(4.0, ge=0, le=65535)  # counts, rms
    full_well: Number = Field(10_000.0, ge=1)  # electrons at the top of the range; sets the shot noise
    lose_frames: tuple[int, ...] = ()  # a fault to rehearse: the ids of frames that never arrive
    unplug_at_frame: int | None = None  # another: the camera is lost when this frame is due

    @property
    def view(self) -> tuple[float, float]:
        return (self.width - 1) * self.scale, (self.height - 1) * self.scale


class VirtualCamera(TriggeredCamera[VirtualCameraSettings]):
    Settings = VirtualCameraSettings
    _latest: tuple[int, Cloud] | None = None

    @property
    def format(self) -> CameraFormat:
        bits = self.settings.bits
        dtype = np.dtype(np.uint8 if bits <= 8 else np.uint16)
        return CameraFormat(self.settings.name, (self.settings.height, self.settings.width), dtype, bits)

    def _open(self) -> None:
        # Load the kernel now, so that the first frame is not late.
        add_particles(np.zeros((1, 1), np.float32), 0, 0, 1, 1)

    def _loses(self, frame_id: int) -> bool:
        if frame_id == self.settings.unplug_at_frame:
            raise DeviceError(
                f"Camera {self.settings.name} was unplugged. Remove unplug_at_frame from the rig file."
            )
        return frame_id in self.settings.lose_frames

    def _picture(self, exposure: Exposure) -> NDArray:
        settings = self.settings
        light = np.zeros(self.format.shape, np.float32)
        for flash in exposure.flashes:
            if exposure.opens <= flash.delay < exposure.closes:
                first, last = exposure.flashes[0].delay, exposure.flashes[-1].delay
                moment = (flash.delay - first) / (last - first) - 0.5 if last > first else 0.0
                self._cloud(exposure.cycle, last - first).shine_on(light, moment, flash.energy)
        top = 2**settings.bits - 1
        sensor = Sensor(settings.bits, round(top / 40), settings.read_noise, top / settings.full_well)
        # Cameras share their particles, but not their noise.
        identity = zlib.crc32(settings.name.encode())
        rng = np.random.default_rng([self.bench.scene.seed, exposure.cycle, 1 + exposure.number, identity])
        return sensor.read_out(light, rng)

    def _cloud(self, cycle: int, dt: float) -> Cloud:
        if self._latest is None or self._latest[0] != cycle:
            scene, settings = self.bench.scene, self.settings
            rng = np.random.default_rng([scene.seed, cycle])
            velocity = scene.fluctuations(settings.view).added_to(scene.mean_flow(settings.view), rng)
            displacement = pixel_displacement(velocity, dt, settings.scale, settings.height)
            through = (scene.through_speed * dt - scene.sheet_offset) / scene.sheet_thickness
            seeding = scene.seeding(2**settings.bits - 1, cycle, time.perf_counter() - self.bench.opened)
            self._latest = cycle, seed_cloud(self.format.shape, displacement, seeding, through, rng)
        return self._latest[1]
