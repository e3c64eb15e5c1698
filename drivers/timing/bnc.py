"""BNC 575 and 577, and Quantum Composers 9520, 9530 and 9200 Sapphire, which share a command set."""

import re
from typing import Annotated, Literal

from pydantic import Field

from ...core.errors import InputError
from ..device import Channel
from ..serial_link import Baud, whole_line
from .base import Program, Pulse
from .serial_unit import SerialTimingSettings, SerialTimingUnit

_LETTERS = "ABCDEFGH"
_SAPPHIRES = {"9212": 2, "9214": 4}  # and their outputs
_RESET_TIME = 75e-9  # a timer that has less than this left of the period silently skips cycles
_MOST_CYCLES = 9_999_999
_NUMBER = r"[+-]?\d+(?:\.\d+)?"
_ERRORS = {
    "?1": "bad prefix",
    "?2": "keyword missing",
    "?3": "bad keyword",
    "?4": "parameter missing",
    "?5": "bad parameter",
    "?6": "query only",
    "?7": "no query form",
    "?8": "not possible in this state",
}


class BncSettings(SerialTimingSettings):
    baud: Baud = 115200  # 38400 over USB
    outputs: Literal[2, 4, 8] = 8
    inverted: tuple[Channel, ...] = ()  # outputs that rest high and pulse low
    volts: Annotated[float, Field(ge=2, le=20, strict=True)] | None = None  # TTL if absent


class Bnc(SerialTimingUnit[BncSettings]):
    """Each output has a timer. A second pulse borrows the timer of an output that the rig does not use."""

    Settings = BncSettings
    title = "pulse generator"

    _model = ""
    _outputs = 0  # as the unit reports
    _sent: dict[str, str]

    @property
    def counts_bursts(self) -> bool:
        return True

    def check(self, program: Program) -> None:
        self._timers(program, min(self.settings.outputs, self._outputs or len(_LETTERS)))

    def _timers(self, program: Program, outputs: int) -> dict[str, list[int]]:
        """For each output in use, the numbers of the timers that make its pulses. A has number 1."""
        letters = list(_LETTERS[:outputs])
        self._check_period(program, 100e-9, 5000)
        self._check_pulses(program, letters, 10e-9)
        for name in self.settings.inverted:
            if name not in letters:
                raise InputError(f"timing.inverted: there is no output {name}; use {', '.join(letters)}.")
        used = {name: pulses for name, pulses in program.channels.items() if pulses}
        everything = [pulse for pulses in used.values() for pulse in pulses]
        if len(everything) > outputs:
            raise InputError(
                f"a cycle has {len(everything)} pulses and the {self.title} has {outputs} timers, one for "
                "each. Let cameras share a trigger, or use a unit with more outputs."
            )
        for pulse in everything:
            if pulse.delay + pulse.width + _RESET_TIME > program.period:
                raise InputError("a pulse ends within 75 ns of the cycle's end. Lower the rate.")
            if max(pulse.delay, pulse.width) >= 1000:
                raise InputError(f"the {self.title} needs delays and widths under 1000 s. Raise the rate.")
        spare = [number for number, name in enumerate(letters, 1) if name not in used]
        return {
            name: [letters.index(name) + 1, *(spare.pop() for _ in pulses[1:])]
            for name, pulses in used.items()
        }

    def _identify(self) -> str:
        self._sent = {}
        identity = self._ask("*IDN?", r"[ -~]+,[ -~]+,[ -~]+,[ -~]+")
        self._model = identity.split(",")[1].strip()
        if self._model[:4] in _SAPPHIRES:
            self._outputs = _SAPPHIRES[self._model[:4]]
        elif re.match(r"57[57]|95[23]\d", self._model):
            self._outputs = self._ask(":INST:CAT?", r"T0(?:, *CH[A-Z])+").count("CH")
        else:
            raise self._link.error(
                f"{identity} is not a 575, 577, 9520, 9530 or Sapphire. Check the port and the driver."
            )
        return identity

    @property
    def _is_sapphire(self) -> bool:
        return self._model[:4] in _SAPPHIRES

    def _load(self, program: Program) -> Program:
        if self._is_sapphire and self.settings.volts is not None:
            raise InputError("timing.volts cannot be set on a Sapphire. Remove it.")
        timers = self._timers(program, min(self.settings.outputs, self._outputs))
        # No *RST: it enables every output. Each setting that bears on the pulses is written instead.
        if self._is_sapphire:
            self._set(":PULSE0:EXT:MODE", "DIS")
        else:
            self._set(":PULSE0:TRIG:MODE", "DIS")
            self._set(":PULSE0:GATE:MODE", "DIS")
        if self._model.startswith("575"):
            self._set(":SYST:AUT", "OFF")  # or it would fire by itself after a power cut
        busy = {number for numbers in timers.values() for number in numbers}
        for number in range(1, self._outputs + 1):
            if number not in busy:
                self._set_and_verify(f":PULSE{number}:STATE", "0")
        period = self._set_time(":PULSE0:PERIOD", program.period, 10e-9)
        channels = {name: self._load_output(name, timers[name], program.channels[name]) for name in timers}
        return Program(period, channels)

    def _load_output(self, name: str, timers: list[int], pulses: tuple[Pulse, ...]) -> tuple[Pulse, ...]:
        own, *borrowed = timers
        # A borrowed timer is enabled, in case it must be to feed another output, and its own is left empty.
        for number in borrowed:
            self._set_and_verify(f":PULSE{number}:MUX", "0")
        self._set_and_verify(f":PULSE{own}:MUX", str(sum(1 << number - 1 for number in timers)))
        self._set(f":PULSE{own}:POL", "INV" if name in self.settings.inverted else "NORM")
        if self.settings.volts is not None:
            self._set(f":PULSE{own}:OUTP:AMPL", f"{self.settings.volts:.2f}")
        if not self._is_sapphire:
            self._set(f":PULSE{own}:OUTP:MODE", "TTL" if self.settings.volts is None else "ADJ")
        return tuple(self._load_timer(number, pulse) for number, pulse in zip(timers, pulses, strict=True))

    def _load_timer(self, number: int, pulse: Pulse) -> Pulse:
        timer = f":PULSE{number}"
        step = 10e-9 if self._is_sapphire else 250e-12
        self._set_and_verify(f"{timer}:SYNC", "T0")
        self._set_and_verify(f"{timer}:CMODE", "NORM")
        self._set(f"{timer}:WCO", "0")
        delay = self._set_time(f"{timer}:DELAY", pulse.delay, step)
        width = self._set_time(f"{timer}:WIDTH", pulse.width, step)
        self._set_and_verify(f"{timer}:STATE", "1")
        return Pulse(delay, width)

    def _start(self, program: Program, cycles: int) -> None:
        if cycles > _MOST_CYCLES:
            raise InputError(f"the {self.title} counts up to {_MOST_CYCLES} cycles. Set a smaller block.")
        self._set_and_verify(":PULSE0:MODE", "BURS")
        self._set_and_verify(":PULSE0:BCO", str(cycles))
        self._ask(":PULSE0:STATE 1", "ok", tries=1)

    def _stop(self) -> None:
        def confirm() -> None:
            if self._ask(":PULSE0:STATE?", "[01]", tries=1) != "0":
                raise self._link.error("it reports that it is still running.")

        self._link.make_safe([":PULSE0:STATE 0"], confirm, whole_line(r"ok|\?\d"))

    def _set(self, key: str, value: str) -> None:
        """Only what has changed, so that no output is switched while the laser is armed."""
        if self._sent.pop(key, None) != value:
            self._ask(f"{key} {value}", "ok")
        self._sent[key] = value

    def _set_and_verify(self, key: str, value: str) -> None:
        self._set(key, value)
        # A keyword may come back in its long form, or with a stray character after it.
        read = self._ask(f"{key}?", r"\d+" if value.isdigit() else r"[A-Z][A-Z0-9]+[^\r\n]?")
        if not (int(read) == int(value) if value.isdigit() else read.startswith(value)):
            del self._sent[key]
            raise self._link.error(
                f"{key} was set to {value} and reads back as {read!r}. Check that nobody is using the panel."
            )

    def _set_time(self, key: str, seconds: float, step: float) -> float:
        self._set(key, f"{round(seconds / step) * step:.{8 if step >= 10e-9 else 11}f}")
        return self._taken(key, seconds, float(self._ask(f"{key}?", _NUMBER)))

    def _ask(self, command: str, expected: str, tries: int = 2) -> str:
        for _ in range(tries):  # noise on the way there is refused just as a bad command is
            reply = self._link.ask(command, whole_line(rf"{expected}|\?\d"), tries)
            if not reply.startswith("?"):
                return reply
        raise self._link.error(
            f"`{command}` was refused with {reply} ({_ERRORS.get(reply, 'unknown error')}). "
            "Check that this model can do it."
        )
