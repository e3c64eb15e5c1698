"""A laser or LED with trigger inputs and no connection to the computer."""

from .base import Laser, LaserSettings


class TtlLaser(Laser[LaserSettings]):
    """The operator arms it and warms it up. Only stopping the timing unit makes it dark."""

    Settings = LaserSettings
    armed_by_hand = True

    def _arm(self) -> None:
        pass

    def _poll(self) -> bool:
        return True

    def _disarm(self) -> None:
        pass
