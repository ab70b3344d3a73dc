"""The simulated radios keep the contract, and the contract catches radios that do not."""

import numpy as np
import pytest

from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.settings import load_bench
from sdr_otac.radios.base import Capture
from sim_backend.air.radio import SimRadio
from tests.radios import contract

MOTLEY = {
    "radios.1.options": {"timed": False},
    "radios.2.options": {"cyclic": False},
    "radios.4.receive_only": True,
}


class TestSimulated(contract.RadioContract):
    @pytest.fixture(
        scope="class",
        params=[
            ("sim-clean", {}),
            ("sim-impaired", {}),
            ("sim-impaired", {"sync": "shared"}),
            ("sim-clean", MOTLEY),
        ],
        ids=["clean", "impaired", "shared-clock", "motley"],
    )
    @classmethod
    def bench(cls, request):
        return load_bench(*request.param)


def old_samples(capture):
    queued = {}

    def late(radio, count):
        fresh = capture(radio, count)
        old = queued.get(radio, fresh)
        queued[radio] = fresh
        return old

    return late


def with_agc(capture):
    def levelled(radio, count):
        samples = capture(radio, count).samples
        return Capture(0.1 * samples / samples.std())

    return levelled


def mirrored(capture):
    return lambda radio, count: Capture(np.conj(capture(radio, count).samples))


@pytest.mark.parametrize(
    ("method", "spoil", "check"),
    [
        ("capture", old_samples, "a_capture_holds_what_is_on_the_air_now"),
        ("capture", mirrored, "a_capture_holds_what_is_on_the_air_now"),
        ("capture", with_agc, "energy_follows_the_amplitude_and_both_gains"),
        ("silence", lambda _: lambda radio: None, "a_capture_holds_what_is_on_the_air_now"),
    ],
)
def test_a_faulty_radio_fails(monkeypatch, method, spoil, check):
    with open_radios(load_bench("sim-clean")) as radios:
        links = contract.ring(radios, lambda able: able.cyclic)
        monkeypatch.setattr(SimRadio, method, spoil(getattr(SimRadio, method)))
        with pytest.raises(AssertionError):
            getattr(contract.RadioContract(), f"test_{check}")(links)
