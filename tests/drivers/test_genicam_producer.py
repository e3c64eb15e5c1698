"""Against the real producer in the genicam wheel, which has no trigger."""

import os
import signal
import time
from contextlib import ExitStack

import pytest
from genicam_fakes import VIKY, driver, needs_viky

from sigmapiv.drivers import DeviceError

pytestmark = [needs_viky, pytest.mark.filterwarnings("ignore:Camera . runs free")]


@pytest.fixture(autouse=True)
def only_viky(monkeypatch):
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(VIKY.parent))


def viky(serial="0", **keys):
    table = {"trigger_source": "none", "pixel_format": "Mono8", "width": 120, "height": 100}
    return driver(serial=serial, **table | {"nodes": {"AcquisitionFrameRate": 100}} | keys)


def test_three_cameras_stream_at_once_and_outlive_each_other():
    with viky("0") as first:
        with ExitStack() as stack:
            cameras = [first, *(stack.enter_context(viky(serial, cti=str(VIKY))) for serial in (1, "2"))]
            for camera in cameras:
                camera.start(1e-3)
            for camera in cameras:
                a, b = camera.fetch(30), camera.fetch(30)
                assert a.index == 0 and b.index == b.id - a.id > 0
                assert a.pixels.shape == (100, 120) and a.pixels.any()
        first.start(1e-3)
        assert first.fetch(30).index == 0
    assert first.describe()["identity"]["model"] == "Viky"
    with pytest.raises(DeviceError, match="closed"):  # a kept node would crash the interpreter
        first.start(1e-3)


def test_frames_are_copies_and_a_stall_shows_as_a_gap():
    with viky(buffers=4) as camera:
        camera.start(1e-3)
        first = camera.fetch(30)
        kept, deadline, received = first.pixels.copy(), time.monotonic() + 60, 0
        while (received := received + 1) == camera.fetch(30).index or received < 6:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert (first.pixels == kept).all()
        camera.stop()
        assert camera.fetch(0.01) is None


def test_ctrl_c_is_left_to_the_run():
    before = signal.getsignal(signal.SIGINT)
    with viky():
        assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"serial": "9"}, "found: 0, 1, 2"),
        ({"pixel_format": "Mono12"}, "use one of .*Mono8"),
        ({"nodes": {"BouncingBallSize": 2.5}}, "a whole number"),
        ({"nodes": {"PayloadSize": 1}}, "read-only"),
        ({"width": 5000}, "100 to 800"),
        ({"gain": 2}, "has no Gain"),
        ({"trigger_source": "Line1"}, "no trigger input"),
        ({"cti": "absent.cti"}, "no such file"),
    ],
)
def test_a_refusal_leaves_the_camera_free(keys, words):
    with pytest.raises(DeviceError, match=words), viky(**keys):
        pass
    with viky() as camera:
        assert camera.format.bit_depth == 8


def test_a_camera_in_use_says_so():
    with viky(), pytest.raises(DeviceError, match="Close any other program"), viky():
        pass


def test_a_broken_producer_hides_no_other(tmp_path, monkeypatch):
    (tmp_path / "broken.cti").write_text("not a library")
    monkeypatch.setenv("GENICAM_GENTL64_PATH", f"{tmp_path}{os.pathsep}{os.pathsep}{VIKY.parent}")
    with viky() as camera:
        assert camera.format.shape == (100, 120)
    monkeypatch.delenv("GENICAM_GENTL64_PATH")
    with pytest.raises(DeviceError, match="no GenTL producer"), viky():
        pass
