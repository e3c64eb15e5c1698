"""Stanford Research Systems DG645.

It counts bursts, but has no command that is known to cut one short. So a burst that must end early is
muted: every output drops to 0.5 V, which triggers nothing, until the burst is over.
"""

import math
import time
from typing import Annotated, Literal

from pydantic import Field

from ...core.errors import InputError
from ..serial_link import whole_line
from .base import Program, Pulse
from .serial_unit import SerialTimingSettings, SerialTimingUnit

_OUTPUTS = ("T0", "AB", "CD", "EF", "GH")  # output n is active from delay channel 2n to 2n + 1
_MUTED = 0.5  # V, the least there is
_NEARLY_OVER = 0.1  # s; a burst with less to go is waited for
_ERROR_QUEUE = 20
_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_TOO_EARLY, _CYCLE_DONE, _INHIBITED = 1 << 1, 1 << 2, 1 << 4  # bits of INSR
_ERRORS = {
    10: "illegal value",
    11: "illegal mode",
    12: "illegal delay",
    13: "illegal link",
    15: "locked by another interface",
    **dict.fromkeys(range(110, 127), "bad syntax"),
    **dict.fromkeys((170, 171), "fault on the line"),
    254: "too many errors",
}


class Dg645Settings(SerialTimingSettings):
    volts: Annotated[float, Field(gt=_MUTED, le=5, strict=True)]  # into 50 Ω
    inverted: tuple[Literal["T0", "AB", "CD", "EF", "GH"], ...] = ()  # outputs that rest high


class Dg645(SerialTimingUnit[Dg645Settings]):
    Settings = Dg645Settings
    title = "DG645"
    line_ending = "\n"
    rtscts = True

    _burst_ends = 0.0  # on the monotonic clock; infinite where it is not known
    _live: set[str] | None = None  # the outputs at full level, where that is known
    _unlinked = False

    @property
    def counts_bursts(self) -> bool:
        return True

    def check(self, program: Program) -> None:
        self._check_period(program, 100e-9, 42.9)
        self._check_pulses(program, _OUTPUTS, 10e-9)
        for name, pulses in program.channels.items():
            if len(pulses) > 1:
                raise InputError(
                    f"{name} needs {len(pulses)} pulses in a cycle, and an output of the DG645 makes one. "
                    "Use a double-shutter camera, and an output for each laser pulse."
                )
        if any(delay > 0 for delay in program.edges("T0")):
            first = min(program.channels, key=lambda name: min(program.edges(name), default=math.inf))
            raise InputError(
                f"T0 of the DG645 cannot be delayed, and the signal on {first} comes before it. "
                f"Swap the wiring of T0 and {first}."
            )

    def _identify(self) -> str:
        identity = self._link.ask("*IDN?", whole_line(r"[ -~]+,[ -~]+"))
        if "DG645" not in identity:
            raise self._link.error(f"{identity} is not a DG645. Check the port and the driver.")
        self._live, self._unlinked = None, False
        # A run that ends well leaves it neither in burst mode nor muted. Otherwise a burst may be running.
        self._burst_ends = math.inf if self._read("BURM?") or self._is_muted() else 0.0
        return identity

    def _load(self, program: Program) -> Program:
        self._errors()
        self._await_silence()
        if not self._unlinked:
            self._unlink()
        for command in ("ADVT 0", "BURT 0", "BURD 0", f"BURP {program.period:.8f}"):
            self._set(command)
        period = self._taken("the period", program.period, self._read("BURP?"))
        channels: dict[str, tuple[Pulse, ...]] = {}
        for number, name in enumerate(_OUTPUTS[1:], 1):
            wanted = program.channels.get(name)
            pulse = wanted[0] if wanted else Pulse(0.0, 0.0)  # an output has no off switch
            delay = self._set_delay(2 * number, 0, pulse.delay)
            width = self._set_delay(2 * number + 1, 2 * number, pulse.width)
            if wanted:
                channels[name] = (Pulse(delay, width),)
        if program.channels.get("T0"):
            channels["T0"] = (Pulse(0.0, program.channels["T0"][0].width),)  # the unit chooses its width
        self._set_levels(program)
        return Program(period, channels)

    def _start(self, program: Program, cycles: int) -> None:
        if cycles >= 2**32:
            raise InputError(f"the DG645 counts up to {2**32 - 1} cycles. Set a smaller block.")
        self._errors()
        self._await_silence()
        self._set_levels(program)
        self._set(f"BURC {cycles}")
        self._set("BURM 1")
        if self._read("BURC?") != cycles:
            raise self._link.error(f"it did not take a burst of {cycles} cycles.")
        self._read("INSR?")  # clears it
        self._burst_ends = math.inf
        self._set("*TRG", tries=1)
        last_edge = max(
            (p.delay + p.width for pulses in program.channels.values() for p in pulses), default=0
        )
        ends = time.monotonic() + (cycles - 1) * program.period + last_edge
        if int(self._read("INSR?")) & (_TOO_EARLY | _INHIBITED):
            raise self._link.error("it ignored the trigger. It is inhibited or still busy; check its panel.")
        self._burst_ends = ends

    def _stop(self) -> None:
        left = self._burst_ends - time.monotonic()
        mute = left > _NEARLY_OVER
        steps = ["TSRC 5"]
        if mute:
            self._live = None
            steps += [f"LAMP {number},{_MUTED}" for number in range(len(_OUTPUTS))]
            steps += [f"LOFF {number},0" for number in range(len(_OUTPUTS))]
        elif left > 0:
            time.sleep(left)

        def confirm() -> None:
            if self._read("TSRC?", tries=1) != 5 or self._read("BURM?", tries=1):
                raise self._link.error("it is still taking triggers. Check that it is not locked.")
            if mute and not self._is_muted():
                raise self._link.error("its outputs could not be muted.")

        self._link.make_safe([*steps, "BURM 0"], confirm)

    def _await_silence(self) -> None:
        """A muted burst may be running yet, and must not come back with the levels."""
        if time.monotonic() < self._burst_ends:
            period = self._read("BURP?")
            self._read("INSR?")
            time.sleep(max(0.0, min(1.5 * period, self._burst_ends - time.monotonic())))
            if time.monotonic() < self._burst_ends and int(self._read("INSR?")) & _CYCLE_DONE:
                raise self._link.error(
                    "an earlier burst is still running, muted. Wait for its end, or switch the unit off and on."
                )
        self._burst_ends = 0.0

    def _unlink(self) -> None:
        """Count every delay from T0. One that others count back from is refused until they have moved."""
        for _ in range(8):
            for channel in range(2, 10):
                self._link.send(f"DLAY {channel},0,0")
            if not self._errors():
                self._unlinked = True
                return
        raise self._link.error("its delays cannot be set. Check that it is not locked.")

    def _is_muted(self) -> bool:
        return all(self._read(f"LAMP?{number}") <= _MUTED for number in range(len(_OUTPUTS)))

    def _set_levels(self, program: Program) -> None:
        """Unused outputs are muted: T0 pulses in every cycle, even in those that must be dark."""
        live = {name for name, pulses in program.channels.items() if pulses}
        live |= set(self.settings.inverted) - {"T0"}  # these rest high, and have no width when unused
        if self._live != live:
            self._live = None
            for number, name in enumerate(_OUTPUTS):
                self._set(f"LOFF {number},0")
                self._set(f"LPOL {number},{int(name not in self.settings.inverted)}")
                self._set(f"LAMP {number},{self.settings.volts if name in live else _MUTED:.2f}")
            self._live = live

    def _set_delay(self, channel: int, origin: int, seconds: float) -> float:
        self._set(f"DLAY {channel},{origin},{seconds:.12f}")
        read_origin, read = self._link.ask(f"DLAY?{channel}", whole_line(rf"\d,{_NUMBER}")).split(",")
        what = f"delay {'ABCDEFGH'[channel - 2]}"
        if int(read_origin) != origin:
            raise self._link.error(f"{what} counts from another channel than it was told to.")
        return self._taken(what, seconds, float(read))

    def _set(self, command: str, tries: int = 2) -> None:
        """Settings are never answered, so the error queue has to be asked."""
        for _ in range(tries):
            self._link.send(command)
            if not (errors := self._errors()):
                return
        raise self._link.error(
            f"`{command}` was refused with error {errors[0]} ({_ERRORS.get(errors[0], 'unknown')})."
        )

    def _errors(self) -> list[int]:
        errors: list[int] = []
        # One try only: asking pops the queue, so a lost reply may have been an error.
        while len(errors) <= _ERROR_QUEUE and (code := int(self._read("LERR?", tries=1))):
            errors.append(code)
        return errors

    def _read(self, query: str, tries: int = 2) -> float:
        return float(self._link.ask(query, whole_line(_NUMBER), tries))
