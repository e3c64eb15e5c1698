"""The live check of a volume's calibration."""

import pytest
from bumped_rig import BOX, NAMES, SHAPE, BumpedRig
from playwright.sync_api import expect
from streaming import wait_until

from sigmapiv.online import volume_watch

STILL = BumpedRig(density=0.015)


def shown(stage, rig, level):
    stage.show(*[(frame, frame) for frame in rig.frames(0)])
    wait_until(lambda: stage.ask("api/status")[1]["volume"]["level"] == level)
    return stage.ask("api/status")[1]["volume"]


def test_the_page_names_a_bumped_camera(stage, page, monkeypatch):
    monkeypatch.setattr(volume_watch, "_REST_PER_WORK", 0)
    stage.begin_run(NAMES, SHAPE)
    stage.serve(calibration=STILL.calibration, box=BOX)
    assert shown(stage, STILL, "green")["disparity"] < 0.1
    bumped = BumpedRig(bumps=((0, 0), (0, 0), (0, 5), (0, 0)), density=0.015)
    true = bumped.disparity([camera.project for camera in STILL.calibration.cameras.values()]).mean(0)
    assert [one["disparity"] for one in shown(stage, bumped, "red")["cameras"]] == pytest.approx(
        true, abs=0.1
    )
    page.goto(stage.listener.link)
    expect(page.locator("#volume-advice")).to_contain_text("most in camera 3")
    expect(page.locator("#volume-figures dd")).to_have_count(4)
    expect(page.locator("#sheet")).to_be_hidden()


def test_cameras_of_another_size_are_explained(stage):
    stage.begin_run(NAMES, (128, 128))
    stage.serve(calibration=STILL.calibration, box=BOX)
    stage.show(*[(frame[:128, :128].copy(),) * 2 for frame in STILL.frames(0)])
    wait_until(lambda: "128 × 128 px" in stage.ask("api/status")[1]["volume"]["advice"])
