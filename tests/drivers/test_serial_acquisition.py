"""Whole runs through emulated serial devices. The virtual camera sees what the emulators' registers say."""

import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from emulators.lasers import LitronSupply, QuantelSupply, SureliteSupply
from emulators.timing_units import DelayGenerator, PulseGenerator, Synchronizer
from emulators.wire import plug_fixture  # noqa: F401
from virtual_rig import CAMERA, _keys, run, write_experiment

from sigmapiv.acquire.stopping import Stopped
from sigmapiv.core.errors import DeviceError
from sigmapiv.core.store.recording import Recording
from sigmapiv.drivers.laser.base import Head, Laser
from sigmapiv.drivers.laser.litron import Litron
from sigmapiv.drivers.laser.surelite import Surelite
from sigmapiv.drivers.timing.base import Program, Pulse
from sigmapiv.drivers.virtual.bench import Bench, Interval
from sigmapiv.drivers.virtual.timing import VirtualTimingSettings, VirtualTimingUnit

# The timing unit, its table, the camera's channel, and each laser with the channels of its heads.
RIGS = {
    "bnc": (PulseGenerator, {}, "E", [("quantel", ["A B"]), ("surelite", ["C D"])]),
    "dg645": (DelayGenerator, {"volts": 4}, "GH", [("litron", ["T0 AB", "CD EF"])]),
    "simplesync": (Synchronizer, {}, "CAMERA", [("ttl", ["LASER"])]),
}
SUPPLIES = {"quantel": QuantelSupply, "litron": LitronSupply, "surelite": SureliteSupply}


def head_table(channels):
    *lamp, trigger = channels.split()
    return {"trigger": trigger} | ({"lamp": lamp[0], "q_switch_delay": "180us"} if lamp else {})


def connect_unit(unit, bench):
    cables = VirtualTimingUnit(VirtualTimingSettings(driver="virtual", resolution="0.001ns"), Path())
    cables.bench, running = bench, False

    def start():
        channels = {name: tuple(Pulse(*p) for p in pulses) for name, pulses in unit.outputs().items()}
        cables.load(Program(unit.period, channels))
        cables.start(unit.cycles or 10**6)

    def follow():
        nonlocal running
        was_running, running = running, unit.pulsing
        if running and not was_running and unit.heard[-1].endswith(("STATE 1", "start")):
            start()
        elif was_running and not running and not isinstance(unit, DelayGenerator):
            cables.stop()

    unit.on_change, unit.on_trigger = follow, start


def connect_laser(supply, heads, bench):
    shining = Interval(time.perf_counter())
    bench.armed += [(Head(**head), shining) for head in heads]

    def follow():
        shining.end = float("inf") if supply.lamp and supply.shutter else 0.0

    if supply:
        supply.on_change = follow


@pytest.fixture(params=RIGS)
def lab(request, plug, monkeypatch):
    bench = Bench()
    monkeypatch.setattr("sigmapiv.acquire.devices.Bench", lambda scene: bench)
    monkeypatch.setattr(Laser, "poll_interval", 0.01)
    monkeypatch.setattr(Litron, "pump_time", 0)
    monkeypatch.setattr(Surelite, "watch_time", 0)
    emulator, table, camera, lasers = RIGS[request.param]
    unit, supplies = emulator(), []
    connect_unit(unit, bench)
    text = "[timing]\n" + _keys({"driver": request.param, "port": plug(unit), "timeout": "20ms"} | table)
    for driver, wiring in lasers:
        supply, table, heads = None, {"driver": driver}, [head_table(channels) for channels in wiring]
        if driver in SUPPLIES:
            supplies.append(supply := SUPPLIES[driver]())
            supply.flipped = 1 << 28 | 1 << 30  # a Litron's second head, set to external by hand
            table |= {"port": plug(supply), "timeout": "20ms", "warm_up": "0s"}
        connect_laser(supply, heads, bench)
        text += "[[laser]]\n" + _keys(table) + "".join("[[laser.head]]\n" + _keys(head) for head in heads)
    text += "[[camera]]\n" + _keys(CAMERA | {"trigger": camera})
    return SimpleNamespace(name=request.param, rig=text, unit=unit, supplies=supplies)


def is_safe(lab):
    return not lab.unit.pulsing and all(supply.dark and not supply.unsafe for supply in lab.supplies)


def interrupted(lab, folder, action):
    def on_status(status):
        if status.saved == 2:
            assert lab.unit.pulsing and all(supply.shutter for supply in lab.supplies)
            action()

    run(write_experiment(folder, lab.rig, dt="20us", pairs=3000, rate="20Hz"), on_status=on_status)


def test_the_recording_holds_lit_pairs_at_the_dt_that_the_unit_took(tmp_path, lab):
    run(write_experiment(tmp_path, lab.rig, dt=["20.0001us", "30us"], pairs=3, rate="100Hz"))
    assert is_safe(lab)
    taken = 20.0001e-6 if lab.name == "dg645" else 20e-6
    with Recording(tmp_path / "run.h5") as recording:
        assert sorted(recording.dt) == pytest.approx([taken] * 3 + [30e-6] * 3, abs=1e-12)
        assert all(frame.max() > 1000 for index in range(6) for frame in recording.frames(index))


def test_an_exception(tmp_path, lab):
    with pytest.raises(ZeroDivisionError):
        interrupted(lab, tmp_path, lambda: 1 / 0)
    assert is_safe(lab)


def test_sigterm(tmp_path, lab):
    with pytest.raises(Stopped):
        interrupted(lab, tmp_path, lambda: signal.raise_signal(signal.SIGTERM))
    assert is_safe(lab)


@pytest.mark.parametrize("lab", ["bnc", "dg645"], indirect=True)
def test_an_interlock(tmp_path, lab):
    with pytest.raises(DeviceError, match="external interlock open"):
        interrupted(lab, tmp_path, lab.supplies[0].trip)
    assert is_safe(lab)


@pytest.mark.parametrize("lab", ["bnc", "dg645"], indirect=True)
def test_the_shutters_close_though_the_timing_unit_is_unplugged(tmp_path, lab):
    def unplug():
        lab.unit.unplugged = True
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(DeviceError, match="may still be pulsing"):
        interrupted(lab, tmp_path, unplug)
    assert all(supply.dark for supply in lab.supplies)
