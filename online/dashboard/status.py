"""A snapshot as the JSON of /api/status."""

from dataclasses import asdict
from typing import Any

from ..monitor import Measurement, Snapshot


def describe_snapshot(snapshot: Snapshot) -> dict[str, Any]:
    reception, pair = snapshot.reception, snapshot.measurement
    return {
        "state": snapshot.state,
        "silence": snapshot.silence,
        "stream": reception.header and reception.header.model_dump(exclude={"cameras"}),
        "pair": pair and pair.header.model_dump(include={"sequence", "dt", "scale", "images"}),
        "problem": pair.problem if pair else "",
        "cameras": [_camera(snapshot, pair, number) for number in range(len(pair.frames))] if pair else [],
        "acquired_rate": snapshot.acquired_rate,
        "correlated_rate": snapshot.correlated_rate,
        "taken": reception.taken,
        "skipped": reception.skipped,
        "malformed": reception.malformed,
        "complaint": reception.complaint,
    }


def _camera(snapshot: Snapshot, pair: Measurement, number: int) -> dict[str, Any]:
    findings = snapshot.findings[number] if snapshot.findings else ()
    return {
        "name": pair.header.cameras[number].name,
        "figures": asdict(pair.figures[number]) if pair.figures else None,
        "findings": [asdict(finding) | {"title": finding.title} for finding in findings],
    }
