"""What the timing units on a serial port share."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from ...core.errors import DeviceError, InputError
from ...core.units import format_time
from ..serial_link import PortSettings, SerialLink
from .base import Program, TimingSettings, TimingUnit

_ROUNDING = 100e-9  # s; a value read back further off than this was not taken


class SerialTimingSettings(TimingSettings, PortSettings):
    pass


S = TypeVar("S", bound=SerialTimingSettings)


class SerialTimingUnit(TimingUnit[S]):
    title: ClassVar[str]
    line_ending: ClassVar[str] = "\r\n"
    rtscts: ClassVar[bool] = False

    def __init__(self, settings: S, folder: Path) -> None:
        super().__init__(settings, folder)
        self._link = SerialLink(self.title, settings, self.line_ending, self.rtscts)
        self._identity: str | None = None
        self._program: Program | None = None

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"identity": self._identity, "counts_bursts": self.counts_bursts}

    def load(self, program: Program) -> Program:
        self.check(program)
        self._program = None  # half a program must never be started
        self.stop()
        self._program = self._load(program)
        return self._program

    def start(self, cycles: int) -> None:
        if self._program is None:
            raise DeviceError("The timing unit has no program. Load one before starting it.")
        if cycles < 1:
            raise InputError(f"a burst needs at least one cycle, not {cycles}.")
        self.stop()
        try:
            self._start(self._program, cycles)
        except BaseException:
            self.stop()  # it may have been only the reply that was lost
            raise

    def stop(self) -> None:
        try:
            self._stop()
        except DeviceError as error:
            raise DeviceError(f"The timing unit may still be pulsing; stop it by hand. {error}") from error

    def _open(self) -> None:
        self._link.open()
        try:
            self._identity = self._identify()
        except BaseException:
            self._link.close()
            raise

    def _close(self) -> None:
        self._program = None
        self._link.close()

    def _check_pulses(self, program: Program, outputs: Sequence[str], narrowest: float) -> None:
        for name, pulses in program.channels.items():
            if name not in outputs:
                raise InputError(f"the {self.title} has no output {name}; use {', '.join(outputs)}.")
            if any(pulse.delay < 0 or pulse.delay + pulse.width >= program.period for pulse in pulses):
                raise InputError(f"a pulse on {name} lies outside the cycle. Lower the rate.")
            if any(pulse.width < narrowest for pulse in pulses):
                raise InputError(
                    f"the {self.title} makes no pulse under {format_time(narrowest)}, as {name} needs. "
                    "Lengthen timing.pulse_width."
                )
            if any(first.delay + first.width >= second.delay for first, second in pairwise(pulses)):
                raise InputError(f"the pulses on {name} run together. Shorten timing.pulse_width.")

    def _check_period(self, program: Program, shortest: float, longest: float) -> None:
        if not shortest <= program.period <= longest:
            raise InputError(
                f"a cycle of the {self.title} lasts {format_time(shortest)} to {format_time(longest)}, "
                f"not {format_time(program.period)}. Change the rate."
            )

    def _taken(self, what: str, asked: float, read: float) -> float:
        if abs(read - asked) > _ROUNDING:
            raise self._link.error(
                f"{what} was set to {format_time(asked)} and reads back as {format_time(read)}. "
                "Check its range, and that nobody is using the panel."
            )
        return read

    @abstractmethod
    def _identify(self) -> str:
        """Refuse another device, before it is sent any command of this one."""

    @abstractmethod
    def _load(self, program: Program) -> Program: ...

    @abstractmethod
    def _start(self, program: Program, cycles: int) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...
