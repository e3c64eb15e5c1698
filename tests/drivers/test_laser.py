import threading
from pathlib import Path

import pytest

from sigmapiv.core.errors import DeviceError
from sigmapiv.drivers.laser.base import Laser, LaserSettings


class Probe(Laser):
    poll_interval = 0.001

    def __init__(self, failing=""):
        super().__init__(LaserSettings(driver="probe", head=[{"trigger": "A"}]), Path())
        self.failing, self.polls, self.closed = failing, threading.Semaphore(0), False
        self.dark = threading.Event()

    def _step(self, name):
        if self.failing == name:
            raise DeviceError(name)

    def _arm(self):
        self.dark.clear()
        self._step("arm")

    def _poll(self):
        self._step("poll")
        self.polls.release()
        return True

    def _disarm(self):
        self._step("disarm")
        self.dark.set()

    def _close(self):
        self.closed = True


def test_it_is_disarmed_on_opening_kept_alive_while_armed_and_disarmed_on_leaving():
    with Probe() as laser:
        assert laser.dark.is_set() and not laser.is_ready()
        laser.arm()
        assert laser.is_ready() and not laser.dark.is_set()
        assert all(laser.polls.acquire(timeout=30) for _ in range(5))
    assert laser.dark.is_set() and laser.closed and not laser.is_ready()


@pytest.mark.parametrize("step", ["arm", "poll"])
def test_arming_that_fails_halfway_disarms(step):
    laser = Probe(step)
    with pytest.raises(DeviceError):
        laser.arm()
    assert laser.dark.is_set()


def test_an_interlock_disarms_it_with_no_help_from_the_run_loop():
    with Probe() as laser:
        laser.arm()
        laser.failing = "poll"
        assert laser.dark.wait(30)
        with pytest.raises(DeviceError, match="laser stopped: poll"):
            laser.is_ready()


def test_a_failure_to_disarm_is_reported_and_the_port_still_closes():
    with pytest.raises(DeviceError, match="may still be armed"), Probe() as laser:
        laser.arm()
        laser.failing = "disarm"
    assert laser.closed
