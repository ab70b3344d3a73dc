"""Keys of a bench that are accepted and can have no effect."""

import numpy as np
import pytest

from sdr_otac import run
from sdr_otac.bench.opening import make_radios, make_site
from sdr_otac.support.plugins.members import set_aside
from sdr_otac.support.streams import Streams
from sim_backend.air.air import Air
from sim_backend.air.presets import harsh_air, impaired_air
from tests.radios.devices.support import bench_of

LINKS = [[0, -3, 2], [-3, 0, 1], [2, 1, 0]]


def heard(table):
    air = Air(table, ["a", "b", "c"], 915e6, 1e6, Streams(0))
    air.port("a").start_cyclic(np.full(64, 0.25, np.complex64))
    return air.port("b").receive(30_000).samples, [each.subject for each in air.take_notices()]


@pytest.mark.parametrize(
    ("key", "value", "off", "on"),
    [
        ("carrier_drift_limit_ppm", 0.01, {}, {"carrier_drift_ppm_per_s": 5}),
        ("multipath_delay_samples", 9, {}, {"multipath_db": -3}),
        ("fading_doppler_hz", 50, {}, {"fading_k_db": 0}),
        ("drift_period_s", 0.1, {}, {"noise_drift_db": 1}),
        ("link_spread_db", 9, {"links_db": LINKS}, {}),
        ("interference.tone_offset_hz", 5e3, {}, {"tone_db": 0}),
        ("interference.bursts_duty", 0.5, {}, {"bursts_db": 0}),
        ("interference.bursts_length_s", 1e-4, {}, {"bursts_db": 0}),
        ("interference.tone_db", 0, {"tone_offset_hz": 2e6}, {"tone_offset_hz": 2e5}),
    ],
)
def test_a_key_is_named_exactly_if_it_changes_no_sample(key, value, off, on):
    table, _, name = key.rpartition(".")
    for others, is_idle in ((off, True), (on, False)):
        with_key = {**others, name: value}
        samples, subjects = heard({table: with_key} if table else with_key)
        without, _ = heard({table: others} if table else others)
        assert np.array_equal(samples, without) == is_idle
        assert subjects == ([f"unused keys: air.{key}"] if is_idle else [])


def test_the_presets_draw_no_warning_even_with_an_impairment_switched_off():
    for table in (impaired_air(), harsh_air(), harsh_air() | {"carrier_drift_ppm_per_s": 0}):
        assert heard(table)[1] == []


def test_the_warning_reaches_the_summary_of_a_run_once():
    keys = {"iterations": 4, "bench.air.fading_doppler_hz": 50}
    warnings = run("average", overrides=keys, bench="sim-clean", out=False).summary["warnings"]
    assert warnings.count("air.fading_doppler_hz has no effect without air.fading_k_db.") == 1


def test_an_emulated_radio_names_the_keys_that_do_not_apply_to_it():
    options = {"tx_antenna": "TX/RX", "emulate": {"model": "rtlsdr", "pps": False}}
    radio = {"name": "a", "driver": "emulated-usrp", "receive_only": True, "options": options}
    bench = bench_of("usrp", radios=[radio], air={"drift_period_s": 9})
    site = make_site(bench)
    with site.resources:
        (made,) = make_radios(bench, site)
    assert {each.subject.removeprefix("unused keys: ") for each in set_aside(made)} == {
        "a.options.tx_antenna",
        "a.options.emulate.pps",
        "air.drift_period_s",
    }
