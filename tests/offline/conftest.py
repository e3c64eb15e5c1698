import numpy as np
import pytest
import tifffile
from scipy import ndimage

from sigmapiv.cli.app import app


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in tmp_path, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        app(line.split(), standalone_mode=False)
        return capsys.readouterr()

    return call


@pytest.fixture
def sweep(tmp_path):
    """Two 160 x 96 px pairs at each of 10, 20 and 30 µs. In 10 µs they move 2 px right and 1 px up."""
    rng = np.random.default_rng(0)
    for k in (1, 2, 3):
        (tmp_path / f"dt{k}0").mkdir()
        for pair in range(2):
            a = ndimage.gaussian_filter((rng.random((96, 160)) < 0.05) * 4e3, 0.8, mode="wrap")
            for name, frame in (("a", a), ("b", np.roll(a, (-k, 2 * k), (0, 1)))):
                image = frame + rng.normal(50, 5, frame.shape)
                tifffile.imwrite(tmp_path / f"dt{k}0/B{pair}_{name}.tif", image.astype(np.uint16))
    return "dt{dt_us}/B{pair}_{frame}.tif"
