"""The profile file: reading it, applying it, and refusing it on another bench."""

import numpy as np
import pytest

from calibration import calibrate_bench
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.profile import Profile, RadioProfile, load_profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.nodes.hosts.serving import served
from sdr_otac.support.errors import InputError
from sim_backend.air.settings import read_air
from sim_backend.air.truth import draw_links
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)


@pytest.fixture(scope="module")
def profile():
    return calibrate_bench("sim-impaired", passes=1).profile


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_profile_back(tmp_path, profile, encoding):
    (path := tmp_path / "p.toml").write_text(profile.to_toml(), encoding, newline="\r\n")
    assert load_profile(path) == profile


def test_it_gives_each_waveform_the_gains_of_its_own_spectrum(profile):
    bench = load_bench("sim-impaired")
    links = ~np.eye(5, dtype=bool)
    paths = draw_links(read_air(bench.air), 5, bench.rate_hz)
    band = np.linspace(-0.4, 0.4, 401)
    response = np.array(
        [
            [
                abs(sum(a * np.exp(-2j * np.pi * band * delay * 1e6) for delay, a in link)) ** 2
                for link in row
            ]
            for row in paths
        ]
    )
    raised_cosine = 1 + np.cos(np.pi * ((abs(band) - 0.1625) / 0.175).clip(0, 1))
    for waveform, spectrum in (("tones", np.ones(401)), ("burst", raised_cosine)):
        gains = np.array(profile.for_bench(load_bench(bench, {"waveform": waveform})).link_gain)
        expected = np.average(response, axis=2, weights=spectrum) / response.mean(axis=2)
        assert gains[links] / np.array(profile.link_gain)[links] == pytest.approx(
            expected[links], abs=0.05
        )
    assert np.ptp(expected) > 0.3


def test_a_profile_of_emulated_radios_without_an_air_table_serves_their_nodes():
    pytest.importorskip("adi")
    radios = [{"name": name, "driver": "emulated-pluto", "max_tx_gain_db": -10} for name in "ab"]
    bench = BenchSettings(frequency_hz=915e6, radios=radios)
    profile = calibrate_bench(bench, passes=1).profile
    with served(bench) as for_nodes:
        assert all(spec.address for spec in for_nodes.settings.radios)
        assert profile.for_bench(for_nodes.settings).radios == profile.radios


def test_applying_it_sets_gains_and_brings_the_carriers_together(profile):
    with open_radios(load_bench("sim-impaired")) as radios:
        for radio in radios:
            profile.apply(radio)
        assert [radio.tuning.rx_gain_db for radio in radios] == [
            entry.rx_gain_db for entry in profile.radios
        ]
        left_ppm = [
            radio.port.hidden.carrier_ppm - radio.tuning.carrier_trim_ppm for radio in radios
        ]
    assert max(left_ppm) - min(left_ppm) < 0.1


@pytest.mark.parametrize(
    "overrides",
    [
        {"waveform": "burst"},
        {"air.interference.tone_db": 3},
        {"radios.0.rx_gain_db": 10},
        {"radios.0.max_tx_gain_db": 5},
    ],
)
def test_it_serves_a_bench_that_differs_in_what_was_not_measured(profile, overrides):
    bench = load_bench("sim-impaired", overrides)
    assert bench != load_bench("sim-impaired")
    profile.check(bench)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"frequency_hz": 868e6},
            "frequency_hz is 915000000.0 in the profile and 868000000.0 on the bench",
        ),
        ({"rate_hz": 2e6}, "rate_hz"),
        ({"sync": "shared"}, "sync"),
        ({"radios.1.name": "other"}, "the bench's are sim0, other"),
        ({"radios.1.driver": "pluto"}, "sim1's driver"),
        ({"radios.1.options.timed": False}, "sim1's options.timed"),
        ({"radios.1.receive_only": True}, "sim1's receive_only"),
        ({"radios.1.max_tx_gain_db": -3}, "is above its max_tx_gain_db, -3"),
        ({"air.seed": 1}, "air.seed"),
    ],
)
def test_it_refuses_other_radios_or_settings(profile, overrides, message):
    with pytest.raises(InputError, match=message):
        profile.check(load_bench("sim-impaired", overrides))


EMULATED = {"driver": "emulated-pluto"}
SERVED = {"driver": "pluto", "address": "ip:127.0.0.1:4000"}
SERVED_AGAIN = {"driver": "pluto", "address": "ip:127.0.0.1:5000"}
EMULATED_USRP = {"driver": "emulated-usrp", "options": {"emulate": {"pps": False}}}
SERVED_USRP = {"driver": "soapy", "address": "driver=emulated_usrp,serial=a,port=4000"}
REAL = {"driver": "pluto", "address": "usb:1.2.5"}
AIR = {"link_snr_db": 20}


def refusal(made_for, made_air, found, found_air):
    """Why a profile of one radio does not serve a bench of one, or None if it does."""
    entry = RadioProfile(name="a", tx_gain_db=0, rx_gain_db=30, noise_power=1e-5, **made_for)
    tuning = {"frequency_hz": 915e6, "rate_hz": 1e6, "sync": "beacon"}
    profile = Profile(link_gain=[[0]], radios=[entry], air=made_air, **tuning)
    spec = {"name": "a", "max_tx_gain_db": 0, **found}
    try:
        profile.check(BenchSettings(radios=[spec], air=found_air, **tuning))
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ((EMULATED, {}), (SERVED, {})),
        ((EMULATED, AIR), (SERVED, AIR)),
        ((EMULATED, {}), (SERVED, {"seed": 0})),
        ((EMULATED, {}), (EMULATED, {"link_snr_db": 15, "interference": {"tone_db": 3}})),
        (({"driver": "sim"}, {}), ({"driver": "sim", "options": {"timed": True}}, {})),
        ((SERVED_USRP, {}), (SERVED_USRP | {"options": {"lo_offset_hz": 0}}, {})),
        ((SERVED, AIR), (SERVED_AGAIN, AIR)),
        (
            (EMULATED_USRP, {}),
            (SERVED_USRP, {}),
        ),
    ],
)
def test_it_serves_the_same_bench_however_that_is_written(one, other):
    assert refusal(*one, *other) is None
    assert refusal(*other, *one) is None


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        ((EMULATED, {}), (REAL, {}), "a's address"),
        ((EMULATED, AIR), (REAL, AIR), "a's address"),
        ((REAL, AIR), (REAL | {"address": "usb:1.3.5"}, AIR), "a's address"),
        ((SERVED, {}), (SERVED_AGAIN, {}), "a's address"),  # these may be tunnels to real radios
        ((EMULATED, AIR), (SERVED_USRP, AIR), "a's driver"),
        (({"driver": "sim"}, AIR), (SERVED, AIR), "a's driver"),
        ((EMULATED, {}), (SERVED, AIR), "air.link_snr_db"),
        ((SERVED_USRP, {}), (SERVED_USRP | {"options": {"lo_offset_hz": 1e6}}, {}), "lo_offset"),
    ],
)
def test_it_refuses_a_bench_that_is_another(one, other, message):
    assert message in refusal(*one, *other)
    assert message in refusal(*other, *one)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = ", "format_version = 3\nnews = ", "Upgrade"),
        ("link_gain = [", "link_gain = [[0.0],", "5 rows of 5"),
        ("link_gain", "links", "is not a profile"),
        ("rx_gain_db = ", "rx_gain_db = nan # ", "radios.0.rx_gain_db"),
        ("noise_power = ", "noise_power = -", "radios.0.noise_power"),
        ("trim_db", "trim", "Did you mean"),
    ],
)
def test_a_spoilt_file_is_refused(tmp_path, profile, old, new, message):
    (path := tmp_path / "p.toml").write_text(profile.to_toml().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_profile(path)
