"""Addresses and options are judged before any library is loaded. Nothing here opens a radio."""

import re

import pytest

from sdr_otac.bench.opening import make_site
from sdr_otac.bench.settings import load_bench
from sdr_otac.radios.addresses import pluto_uri, soapy_arguments
from sdr_otac.radios.device import step_down
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from tests.support import ROOT


def spec(driver, address, name="a", **keys):
    return RadioSpec(name=name, driver=driver, address=address, max_tx_gain_db=0, **keys)


def make(*specs):
    return plugins.load("radios", specs[0].driver)(specs[0], Site(915e6, 1e6, specs))


@pytest.mark.parametrize(
    "uri", ["ip:127.0.0.1", "ip:127.0.0.1:30431", "ip:bench-1.invalid", "usb:1.12.5"]
)
def test_a_uri_that_names_one_pluto_is_taken(uri):
    assert pluto_uri(spec("pluto", f" {uri} ")) == uri


@pytest.mark.parametrize(
    "uri",
    [
        *(
            None,
            "",
            " ",
            "ip:",
            "ip::30431",
            "usb:",
            "usb:1",
            "local:",
            "xml:pluto.xml",
            "127.0.0.1",
            "ip:0",
            "ip:é",
        ),
        *(
            "ip:0.0.0.0",
            "ip:255.255.255.255",
            "ip:224.0.0.251",
            "ip:127.0.0.1:0",
            "ip:127.0.0.1:70000",
            "ip:a\0",
        ),
    ],
)
def test_any_other_uri_is_refused_with_the_right_form(uri):
    with pytest.raises(InputError, match=r"'a'.*ip:HOST"):
        make(spec("pluto", uri))


@pytest.mark.parametrize(
    ("address", "arguments"),
    [
        ("driver=uhd, type=b200, serial=31A,", {"driver": "uhd", "type": "b200", "serial": "31A"}),
        ("driver=uhd,addr=127.0.0.1", {"driver": "uhd", "addr": "127.0.0.1"}),
        ("driver=rtlsdr,serial=01", {"driver": "rtlsdr", "serial": "01"}),
    ],
)
def test_arguments_that_name_one_device_are_taken(address, arguments):
    assert soapy_arguments(spec("soapy", address)) == arguments


@pytest.mark.parametrize(
    ("address", "fault"),
    [
        (None, "no address"),
        ("", "no address"),
        ("driver=uhd", "one device"),
        ("serial=31A", "one device"),
        ("driver=uhd,type=b200", "one device"),
        ("driver=uhd,addr=255.255.255.255", "one device"),
        ("driver=uhd,serial=", "KEY=VALUE"),
        ("uhd", "KEY=VALUE"),
        ("driver=a,serial=1,driver=uhd", "twice"),
        ("driver=uhd,serial=31A", "search the network"),
        ("driver=uhd,type=x300,serial=31A", "search the network"),
        ("driver=remote,serial=31A", "search the network"),
        ("driver=plutosdr,serial=1", 'driver = "pluto"'),
    ],
)
def test_arguments_that_would_search_are_refused(address, fault):
    with pytest.raises(InputError, match=fault):
        make(spec("soapy", address))


def test_one_device_written_in_two_ways_is_refused():
    with pytest.raises(InputError, match="same device"):
        make(spec("soapy", "driver=x,serial=1"), spec("soapy", "serial=1, driver=x, label=y", "b"))
    with pytest.raises(InputError, match="same device"):
        make(spec("pluto", "ip:127.0.0.1"), spec("pluto", "ip:127.0.0.1:30431", "b"))


def test_a_neighbours_bad_address_does_not_stop_a_radio_from_being_made():
    assert make(spec("pluto", "ip:127.0.0.1"), spec("pluto", "nonsense", "b")).name == "a"


def test_a_mistyped_option_is_named():
    with pytest.raises(InputError, match="Did you mean 'rx_antenna'"):
        make(spec("soapy", "driver=x,serial=1", options={"rx_antena": "RX2"}))
    with pytest.raises(InputError, match="Remove rx_antenna"):
        make(spec("pluto", "ip:127.0.0.1", options={"rx_antenna": "RX2"}))


@pytest.mark.parametrize("missing", ["frequency_hz", "max_tx_gain_db"])
def test_a_real_bench_has_no_default_frequency_or_ceiling(missing, tmp_path):
    lines = (ROOT / "examples/benches/plutos.toml").read_text().splitlines()
    (tmp_path / "bench.toml").write_text(
        "\n".join(line for line in lines if not line.startswith(missing))
    )
    with pytest.raises(InputError, match=missing):
        load_bench(tmp_path / "bench.toml")


@pytest.mark.parametrize("name", ["two-plutos", "plutos", "usrps", "mixed"])
def test_an_example_bench_names_no_device_until_it_is_filled_in(name, tmp_path):
    example = ROOT / "examples" / "benches" / f"{name}.toml"
    for entry in load_bench(example).radios:
        with pytest.raises(InputError, match="placeholder"):
            make(entry)

    text = re.sub(
        r"<SERIAL (\d)>", r"31A\1", re.sub(r"<HOST (\d)>", r"127.0.0.1:900\1", example.read_text())
    )
    (tmp_path / "bench.toml").write_text(text)
    bench = load_bench(tmp_path / "bench.toml")
    site = make_site(bench)
    radios = [plugins.load("radios", entry.driver)(entry, site) for entry in bench.radios]
    assert [radio.max_tx_gain_db for radio in radios] == [
        entry.max_tx_gain_db for entry in bench.radios
    ]


@pytest.mark.parametrize(("lowest", "step"), [(-89.75, 0.25), (0, 0.5), (-12, 0.1)])
def test_a_gain_is_rounded_down_by_less_than_a_step(lowest, step):
    for hundredths in range(3000):
        wanted = lowest + hundredths / 100
        chosen = step_down(wanted, lowest, step)
        assert wanted - step + 1e-6 < chosen <= wanted
        assert (chosen - lowest) / step == pytest.approx(round((chosen - lowest) / step))
