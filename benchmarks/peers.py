"""Runs another PIV program on the pairs in an .npz file, for `engine.py`. It needs numpy and that program only.

    python peers.py NAME PAIRS.npz FIELDS.npz

Each is set to 64 px and then 32 px windows on a 16 px grid, with image deformation and two threads.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

THREADS = 2


def open_piv(shape):
    from openpiv.settings import PIVSettings
    from openpiv.windef import simple_multipass

    settings = PIVSettings()
    settings.windowsizes, settings.overlap, settings.num_iterations = (64, 32, 32), (32, 16, 16), 3

    def run(frames):
        x, y_up, dx, dy_up = simple_multipass(*frames, settings)[:4]
        return x, np.flipud(y_up), dx, -dy_up

    return run


def piv_tools(shape):
    os.environ["OMP_NUM_THREADS"] = str(THREADS)
    from pivtools_cli.piv.piv_backend.cpu_instantaneous import InstantaneousCorrelatorCPU
    from pivtools_core.config import Config

    if not Path("config.yaml").exists():
        subprocess.run(
            [Path(sys.executable).parent / "pivtools-cli", "init"], capture_output=True, check=True
        )
    config = Config("config.yaml")
    config._detected_image_shape = shape
    config.data["processing"]["omp_threads"] = THREADS
    config.data["instantaneous_piv"] |= {
        "window_size": [[size, size] for size in (64, 32, 32)],
        "overlap": [50] * 3,
        "runs": [3],
    }
    correlator = InstantaneousCorrelatorCPU(config)

    def run(frames):
        last = correlator.correlate_batch(frames[np.newaxis], config)[0].passes[-1]
        return *np.meshgrid(last.win_ctrs_x, last.win_ctrs_y), last.ux_mat, last.uy_mat

    return run


PEERS = {"OpenPIV": open_piv, "PIVtools": piv_tools}


def main(name, pairs_file, fields_file):
    results = {}
    for scene, frames in np.load(pairs_file).items():
        frames = frames.astype(np.float32)
        run = PEERS[name](frames.shape[1:])
        results[scene] = np.array(run(frames), float)
        if scene == "speed":
            seconds = []
            for _ in range(7):
                start = time.perf_counter()
                run(frames)
                seconds.append(time.perf_counter() - start)
            results["seconds"] = np.median(seconds)
    np.savez(fields_file, **results)


if __name__ == "__main__":
    main(*sys.argv[1:])
