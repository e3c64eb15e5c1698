"""Cameras that moved after their calibration, and the particles they see."""

from dataclasses import dataclass

import numpy as np

from sigmapiv.core.geometry.calibration import Calibration, Camera
from sigmapiv.core.geometry.pinhole import Pinhole
from sigmapiv.core.synthetic.render import add_particles
from sigmapiv.core.volume.box import parse_box

BOX_TEXT = "-12:12,-12:12,-6:6mm"
BOX, NAMES, SHAPE = parse_box(BOX_TEXT), ("1", "2", "3", "4"), (350, 330)


@dataclass(frozen=True)
class BumpedRig:
    views: tuple = ((-30, 20), (30, 20), (30, -20), (-30, -20))
    bumps: tuple = ((0, 0),) * 4  # px
    roll: float = 0.0  # degrees, of the second camera
    lean: float = 0.0  # px for each voxel of depth, of the third camera's rows
    density: float = 0.03

    @property
    def calibration(self):
        lenses = [Pinhole.looking_at_origin(*view, 0.5, 1e-4, SHAPE) for view in self.views]
        return Calibration({name: Camera(lens, SHAPE) for name, lens in zip(NAMES, lenses, strict=False)})

    def seen(self, points):
        pixels = np.array([camera.project(points) for camera in self.calibration.cameras.values()])
        pixels[1] += np.radians(self.roll) * (pixels[1] - 170)[:, ::-1] * (1, -1)
        pixels[2, :, 1] += self.lean * points[:, 2] / 1e-4
        return pixels + np.array(self.bumps)[:, None]

    def frames(self, seed):
        rng = np.random.default_rng(seed)
        points = rng.uniform(*BOX, (int(self.density * 240**2), 3))
        peak, frames = rng.uniform(500, 1200, len(points)), []
        for pixels in self.seen(points):
            light = np.zeros(SHAPE, np.float32)
            add_particles(light, *pixels.T, peak, 2.6)
            frames.append(rng.normal(light + 100, 8).astype("u2"))
        return frames

    def disparity(self, projections):
        """(points, cameras): what least squares leaves between the true pixels and these cameras', in px."""
        points = np.random.default_rng(0).uniform(*BOX, (300, 3))
        true = np.hstack(self.seen(points))

        def pixels(at):
            return np.hstack([see(at) for see in projections])

        for _ in range(4):
            slopes = (
                np.stack([pixels(points + 1e-6 * step) - pixels(points) for step in np.eye(3)], -1) / 1e-6
            )
            points = points + (np.linalg.pinv(slopes) @ (true - pixels(points))[..., None])[..., 0]
        return np.linalg.norm((true - pixels(points)).reshape(len(points), -1, 2), axis=-1)
