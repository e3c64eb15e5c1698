"""A timing unit that counts its bursts and rounds to its resolution."""

from ...core.errors import DeviceError
from ..device import Duration
from ..timing.base import Program, Pulse, TimingSettings, TimingUnit
from .bench import OnBench


class VirtualTimingSettings(TimingSettings):
    resolution: Duration = 250e-12


class VirtualTimingUnit(TimingUnit[VirtualTimingSettings], OnBench):
    Settings = VirtualTimingSettings
    _program: Program | None = None

    @property
    def counts_bursts(self) -> bool:
        return True

    def load(self, program: Program) -> Program:
        tick = self.settings.resolution

        def rounded(pulse: Pulse) -> Pulse:
            return Pulse(round(pulse.delay / tick) * tick, max(1, round(pulse.width / tick)) * tick)

        channels = {name: tuple(map(rounded, pulses)) for name, pulses in program.channels.items()}
        self._program = Program(max(1, round(program.period / tick)) * tick, channels)
        return self._program

    def start(self, cycles: int) -> None:
        if self._program is None:
            raise DeviceError("The timing unit has no program. Load one before starting it.")
        self.bench.begin_burst(self._program, cycles)

    def stop(self) -> None:
        self.bench.end_burst()
