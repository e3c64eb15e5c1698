"""Anisotropic denoising on the test field of Wieneke (2017), section 5.3: noise, coverage and speed."""

import time

import numpy as np
from scipy.ndimage import correlate

from sigmapiv import FlowField, PivSettings, denoise, derivatives
from sigmapiv.core.synthetic import vortex_field as scene

BANDS = (2, 3), (3, 5), (5, 10), (10, 20), (20, 32.1)  # wavelengths in filter lengths
DRAWS = 4


def field_of(velocity, sigma, autocorrelation=scene.AUTOCORRELATION):
    y, x = (np.arange(n) * scene.SPACING for n in velocity.shape[1:])
    return FlowField(x, y, velocity, sigma, error_autocorrelation=autocorrelation)


def polynomial_filter(velocity, side):
    y, x = np.indices((side, side)).reshape(2, -1) - side // 2
    weights = np.linalg.pinv(np.stack([x**0, x, y, x * x, x * y, y * y], axis=1))[0]
    return correlate(velocity, weights.reshape(1, side, side))


def row(name, values, summary):
    relative = scene.wavelengths() / scene.FILTER_LENGTH
    inner = np.abs(np.arange(200) - 99.5) < 95  # where the fixed kernels fit
    cells = [summary(np.array(values)[..., 5:-5, inner & (relative >= a) & (relative < b)]) for a, b in BANDS]
    print(f"| {name} | " + " | ".join(cells) + " |")


def rms(values):
    return f"{np.sqrt(np.mean(values**2)):.3f}"


def covered(scores):
    return f"{100 * np.mean(np.abs(scores) < 1):.0f} / {100 * np.mean(np.abs(scores) < 2):.0f}"


def main():
    rng, truth = np.random.default_rng(0), scene.vortices()
    fine = [np.gradient(truth[1], scene.SPACING, axis=1), np.gradient(truth[0], scene.SPACING, axis=0)]
    # Less the leading error of central differences.
    vx, uy = (
        g - np.diff(g, 2, a, g.take([0], a), g.take([-1], a)) / 6 for g, a in zip(fine, (1, 0), strict=True)
    )
    print("| Wavelength / filter length | " + " | ".join(f"{a} to {b:.0f}" for a, b in BANDS) + " |")
    for level in (0.05, 0.2, 0.5):
        noisy = [truth + level * scene.noise(rng, truth.shape) for _ in range(DRAWS)]
        results = [denoise(field_of(velocity, level)) for velocity in noisy]
        row(f"Noise {level} px: rms error", [r.velocity - truth for r in results], rms)
        for side in (5, 7, 9, 11) * (level == 0.2):
            fixed = [polynomial_filter(velocity, side) - truth for velocity in noisy]
            row(f"  fixed {side} x {side}", fixed, rms)
        row("  velocity in 1 / 2 sigma, %", [(r.velocity - truth) / r.sigma for r in results], covered)
        measured = [derivatives(field_of(velocity, level)).vorticity - vx + uy for velocity in noisy]
        row("  vorticity error, measured", measured, rms)
        row("  vorticity error, denoised", [r.derivatives.vorticity - vx + uy for r in results], rms)
        scores = [(r.derivatives.vorticity - vx + uy) / r.derivatives.sigma_vorticity for r in results]
        row("  vorticity in 1 / 2 sigma, %", scores, covered)

    noise = scene.noise(rng, (2, 128, 128))
    for name, field in (
        ("vortices", field_of(scene.vortices(128, 128) + 0.2 * noise, 0.2)),
        ("uniform flow", field_of(noise, 1.0)),
        ("every kernel 31 x 31", field_of(noise, 100.0)),
        ("the same, with the engine's errors at 75 % overlap", field_of(noise, 100.0, PivSettings(step=8))),
    ):
        times = []
        for _ in range(3):
            start, cpu = time.perf_counter(), time.process_time()
            denoise(field)
            times.append((time.perf_counter() - start, time.process_time() - cpu))
        print("128 x 128, {}: {:.2f} s, {:.2f} s of CPU".format(name, *min(times)))


if __name__ == "__main__":
    main()
