"""Frames into pairs by their index, so that a lost frame never swaps A and B or mixes two cycles."""

from collections.abc import Callable, Iterator, Sequence

from ..drivers.camera.base import Frame

Pair = list[tuple[Frame, Frame]]  # A and B of each camera


def match_pairs(sources: Sequence[Callable[[], Frame | None]], cycles: int) -> Iterator[Pair]:
    """The complete pairs of a burst. A source gives its camera's next frame, or None if no more comes."""
    newest: list[Frame | None] = [None] * len(sources)
    for cycle in range(cycles):
        frames = []
        for camera, source in enumerate(sources):
            for index in (2 * cycle, 2 * cycle + 1):
                frame = newest[camera]
                while frame is None or frame.index < index:
                    frame = newest[camera] = source()
                    if frame is None:
                        return
                if frame.index == index:
                    frames.append(frame)
        if len(frames) == 2 * len(sources):
            yield list(zip(frames[::2], frames[1::2], strict=True))
