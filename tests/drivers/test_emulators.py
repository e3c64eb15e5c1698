"""Clients that others wrote for the real devices must understand the emulators. POSIX only."""

from pathlib import Path

import pytest
from big_sky_yag import BigSkyYag
from emulators.lasers import QuantelSupply
from emulators.timing_units import PulseGenerator
from emulators.wire import pseudo_terminal
from qcsapphire import Pulser

from sigmapiv.core.errors import DeviceError
from sigmapiv.drivers.timing.base import Program, Pulse
from sigmapiv.drivers.timing.bnc import Bnc, BncSettings


@pytest.mark.parametrize(("number", "prefix"), [(None, ">"), (62, "$062")])
def test_big_sky_yag_drives_the_quantel_emulator(number, prefix):
    device = QuantelSupply(prefix, shutter_digit="g")
    with pseudo_terminal(device) as port, BigSkyYag(port, serial_number=number, timeout=30) as yag:
        yag.disarm()
        assert device.dark and not yag.laser_status.interlock  # the pump is off
        assert yag.qswitch.interlock.SHUTTER_CLOSED
        yag.pump = True
        yag.flashlamp.trigger = "external"
        yag.qswitch.mode = "external"
        assert (yag.flashlamp.trigger.name, yag.qswitch.mode.name) == ("EXTERNAL", "EXTERNAL")
        yag.arm()
        assert device.lamp and device.shutter and device.q_switch and yag.laser_status.interlock
        device.trip()
        assert not yag.laser_status.interlock and yag.flashlamp.interlock.EXT_INTERLOCK


def test_qcsapphire_reads_what_the_driver_wrote_to_the_sapphire_emulator():
    device = PulseGenerator("9214", 4, 10e-9)
    with pseudo_terminal(device) as port:
        settings = BncSettings(driver="quantum-composers", port=port, timeout="30s")
        with Bnc(settings, Path()) as unit:
            unit.load(Program(0.1, {"B": (Pulse(180e-6, 1e-5), Pulse(200e-6, 1e-5))}))
            unit.start(12)
            with pytest.raises(DeviceError, match="close any program"), Bnc(settings, Path()):
                pass
        with Pulser(port, timeout=30) as pulser:
            system = pulser.system
            assert (system.state(), system.mode(), system.bcounter()) == ("0", "BURS", "12")
            assert system.external.mode() == "DIS" and float(system.period()) == 0.1
            assert [float(pulser.channel(name).delay()) for name in "BD"] == [180e-6, 200e-6]
            written = pulser.channel("B").mux()
            assert pulser.multiplex(["B", "D"], "B") == "ok" and pulser.channel("B").mux() == written
            pulser.set_all_state_off()
            assert device.outputs() == {}
            pulser._inst.timeout = 0.5  # after an error it reads until the line falls silent
            with pytest.raises(Exception, match="Invalid parameter"):
                system.mode("sometimes")
