"""Running a campaign: every pair is saved, then offered to the stream."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import InputError, SigmapivWarning
from ..core.store.recording_writer import RecordingWriter
from ..core.stream.address import ANY_FREE_PORT, DEFAULT_ADDRESS
from ..core.stream.publisher import Publisher
from ..core.units import format_time
from ..drivers.timing.base import Program
from .devices import Devices, open_devices
from .experiment import Experiment
from .matching import Pair
from .sequencer import Sequencer
from .stopping import StopRequest
from .timing_plan import programmed_dt


@dataclass(frozen=True)
class Status:
    address: str  # of the stream
    planned: int
    saved: int
    lost: int  # and fired for again
    dt: float | None  # of the latest pair


def record(
    experiment: Experiment,
    output: Path,
    *,
    publish: str | None = None,
    overwrite: bool = False,
    on_status: Callable[[Status], None] = lambda status: None,
    stop: StopRequest | None = None,
) -> Status:
    """Record the campaign. `on_status` is called once the file exists, then after each saved pair.

    However this ends, the pulses and the lasers stop first. A signal or `stop.request()` raises Stopped.
    """
    campaign, rig = experiment.campaign, experiment.rig
    with (
        stop or StopRequest() as stop,
        _publisher(publish or rig.publish) as publisher,
        open_devices(rig, experiment.rig_path.parent) as devices,
        _new_recording(experiment, devices, output, overwrite) as writer,
    ):
        sequencer = Sequencer(devices, stop)

        def report(dt: float | None) -> Status:
            return Status(publisher.address, writer.planned, writer.saved, sequencer.lost, dt)

        def save(dt: float, pair: Pair) -> None:
            frames = [(a.pixels, b.pixels) for a, b in pair]
            writer.append(frames, dt=dt, time=pair[0][0].time, frame_ids=[(a.id, b.id) for a, b in pair])
            publisher.publish(frames, dt=dt, time=pair[0][0].time)
            on_status(report(dt))

        publisher.start(writer.run_id, writer.cameras, planned=writer.planned, scale=devices.scale)
        on_status(report(None))
        stop.check()
        with devices.armed():
            sequencer.wait_for_lasers()
            for step in campaign.steps():
                dt, _ = _load(experiment, devices, step.dt)
                sequencer.collect(experiment.plans[step.dt], step.pairs, partial(save, dt))
        return report(dt)


def _publisher(address: str | None) -> Publisher:
    try:
        return Publisher(address or DEFAULT_ADDRESS)
    except InputError:
        if address:
            raise
    # Nobody asked for the default port, so it must not stand in the way of a recording.
    publisher = Publisher(ANY_FREE_PORT)
    message = f"{DEFAULT_ADDRESS} is in use, so the stream is on {publisher.address}."
    warnings.warn(message, SigmapivWarning, stacklevel=2)
    return publisher


def _load(experiment: Experiment, devices: Devices, asked: float) -> tuple[float, Program]:
    """Program the timing unit, and return the Δt and the program that it took."""
    plan = experiment.plans[asked]
    program = devices.timing.load(plan.program)
    try:
        return programmed_dt(experiment.rig, program, plan.exposures), program
    except InputError as error:
        raise InputError(f"Δt = {format_time(asked)}: {error}") from None


def _new_recording(
    experiment: Experiment, devices: Devices, output: Path, overwrite: bool
) -> RecordingWriter:
    """Try every Δt on the devices first, so that a refusal leaves no file and costs no tunnel time."""
    campaign = experiment.campaign
    cycles: list[dict[str, Any]] = []
    pairs: Counter[float] = Counter()
    for asked, plan in experiment.plans.items():
        dt, program = _load(experiment, devices, asked)
        cycles.append({"dt_asked": asked, "dt": dt, "exposures": plan.exposures, **asdict(program)})
        pairs[dt] += campaign.pairs
    for camera in devices.cameras:
        camera.check_campaign(pairs)
    return RecordingWriter(
        output,
        [camera.format for camera in devices.cameras],
        campaign.total_pairs,
        scale=devices.scale,
        devices=devices.describe() | {"cycles": cycles},
        rig=experiment.rig_text,
        campaign=experiment.campaign_text,
        overwrite=overwrite,
    )
