"""The timing-unit interface."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from ..device import Device, DeviceSettings, Duration


class TimingSettings(DeviceSettings):
    pulse_width: Duration = 10e-6  # of triggers whose width carries no meaning


@dataclass(frozen=True)
class Pulse:
    delay: float  # seconds from the start of the cycle
    width: float


@dataclass(frozen=True)
class Program:
    """One cycle, which makes one image pair. Channels not named stay off."""

    period: float
    channels: Mapping[str, tuple[Pulse, ...]]

    def edges(self, channel: str) -> list[float]:
        return [pulse.delay for pulse in self.channels.get(channel, ())]


S = TypeVar("S", bound=TimingSettings)


class TimingUnit(Device[S]):
    @property
    def counts_bursts(self) -> bool:
        """Whether the unit ends a burst by itself, so that a dead host still ends the firing."""
        return False

    def check(self, program: Program) -> None:
        """Raise InputError, with the reason, if the unit cannot do this. Touches no hardware."""

    @abstractmethod
    def load(self, program: Program) -> Program:
        """Program the stopped unit. Returns what it will really do, read back where it can be."""

    @abstractmethod
    def start(self, cycles: int) -> None:
        """Begin a burst and return. A unit that can count stops by itself; any other runs until `stop`."""
