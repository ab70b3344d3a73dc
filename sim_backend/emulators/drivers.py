"""The drivers `emulated-pluto`, `emulated-usrp` and `emulated-uhd`.

They are the real ones, on an emulator that they start.
"""

from dataclasses import replace

from sdr_otac.bench.settings import BenchSettings
from sdr_otac.radios import libraries
from sdr_otac.radios.base import Radio
from sdr_otac.radios.soapy.options import SoapyOptions
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support import plugins
from sdr_otac.support.plugins.members import add_notice
from sim_backend.emulators.bench import Emulator


def make_pluto(spec: RadioSpec, site: Site) -> Radio:
    """The driver `emulated-pluto`."""
    libraries.load("adi")
    return _real_radio(spec, site)


def make_usrp(spec: RadioSpec, site: Site) -> Radio:
    """The driver `emulated-usrp`."""
    libraries.load("SoapySDR")
    return _real_radio(spec, site)


def make_uhd(spec: RadioSpec, site: Site) -> Radio:
    """The driver `emulated-uhd`: the same emulated USRP, below the installed SoapyUHD and UHD."""
    return make_usrp(spec, site)


def _serve(bench: BenchSettings) -> Emulator:
    """For commands that give each radio a process of its own."""
    return Emulator(bench, wall_clock=True)


for _driver in (make_pluto, make_usrp, make_uhd):
    vars(_driver)["serve"] = _serve
for _driver in (make_usrp, make_uhd):
    vars(_driver)["Options"] = SoapyOptions


def _real_radio(spec: RadioSpec, site: Site) -> Radio:
    def start() -> Emulator:
        bench = BenchSettings(
            frequency_hz=site.frequency_hz,
            rate_hz=site.rate_hz,
            sync=site.sync,
            radios=site.radios,
            air=site.air,
        )
        return Emulator(bench, seed=site.streams)

    emulator = site.shared("emulator", start)
    specs = emulator.bench.radios
    real = next(other for other in specs if other.name == spec.name)
    radio = plugins.load("radios", real.driver)(real, replace(site, radios=specs))
    while emulator.notices:  # the first radio takes them to the run's summary
        add_notice(radio, emulator.notices.pop(0))
    return radio
