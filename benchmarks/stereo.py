"""What a stereo pair costs beside a planar one, and how often its sigmas hold the error.

python benchmarks/stereo.py [speed|coverage]
"""

import sys
import time
from pathlib import Path

import numpy as np

import sigmapiv

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from sheet_scene import SCALE, SheetScene  # noqa: E402


def speed() -> None:
    scene = SheetScene(shape=(1024, 1024))
    frames, calibration = dict(zip("12", scene.pair(0), strict=True)), scene.calibration
    runs = {
        "planar": lambda: sigmapiv.correlate(*frames["1"]),
        "undistorted": lambda: sigmapiv.correlate_calibrated({"1": frames["1"]}, calibration),
        "stereo": lambda: sigmapiv.correlate_calibrated(frames, calibration),
    }
    times = {name: [] for name in runs}
    for _ in range(25):
        for name, run in runs.items():
            began = time.perf_counter(), time.process_time()
            run()
            times[name].append((time.perf_counter() - began[0], time.process_time() - began[1]))
    best = {name: np.min(taken, axis=0) for name, taken in times.items()}
    for name, (wall, cpu) in best.items():
        times_wall, times_cpu = best[name] / best["planar"]
        print(
            f"{name:12} {runs[name]().flag.size} vectors: {1e3 * wall:.0f} ms ({times_wall:.2f} x), "
            f"{1e3 * cpu:.0f} ms of CPU ({times_cpu:.2f} x)"
        )


def coverage() -> None:
    for name, views, thickness in (
        ("-33° and 28°, sheet 8 px", ((-33, 3), (28, -2)), 8),
        ("-33° and 28°, sheet 1 px", ((-33, 3), (28, -2)), 1),
        ("0° and 25° above", ((0, 0), (0, 25)), 8),
        ("three cameras", ((-30, 0), (30, 0), (0, 35)), 8),
    ):
        step = np.array([2.3, -1.4, thickness / 8]) * SCALE
        scene = SheetScene((384, 384), views, thickness=(thickness * SCALE,) * 2, step=tuple(step))
        errors, sigmas, calibration = [], [], scene.calibration
        for seed in range(8):
            frames = dict(zip(calibration.cameras, scene.pair(seed), strict=True))
            field = sigmapiv.correlate_calibrated(frames, calibration)
            errors.append(field.displacement[:, field.valid] - step[:, None])
            sigmas.append(field.sigma[:, field.valid])
        error, sigma = np.hstack(errors), np.hstack(sigmas)
        rms, cover = np.sqrt(np.mean(error**2, axis=1)) / SCALE, np.mean(np.abs(error) <= sigma, axis=1)
        print(f"{name:26} rms of u, v, w {rms.round(3)} px; within one sigma {cover.round(2)}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "coverage"):
        {"speed": speed, "coverage": coverage}[part]()
