"""Settings in other tools' words, and numbers with units: each is read, or the advice that it gets
works.
"""

import re

import pytest

import sdr_otac as otac
from sdr_otac.bench.settings import load_bench
from sdr_otac.support.files.settings import Settings, read_toml, validate

RADIO = {"name": "a", "driver": "sim", "max_tx_gain_db": 0}


class Example(Settings):
    frequency_hz: float = 0
    timeout_s: float | None = None
    gain_db: float = 0
    widths_m: tuple[float, ...] = ()
    drift_per_s: float = 0
    title_s: str = ""
    rx_antenna: str = ""


@pytest.mark.parametrize(
    ("key", "written", "number"),
    [
        ("frequency_hz", "915 MHz", 915e6),
        ("frequency_hz", "2.437GHz", 2_437_000_000),
        ("frequency_hz", "433.92 mhz", 433_920_000),
        ("frequency_hz", "2.5 MS/s", 2.5e6),
        ("frequency_hz", "250 ksps", 250e3),
        ("frequency_hz", "915M", 915e6),
        ("frequency_hz", "1e3 Hz", 1e3),
        ("timeout_s", "70 µs", 70e-6),
        ("gain_db", "-3 dB", -3),
    ],
)
def test_a_unit_is_read_in_quotes_and_without_them_the_advice_works(tmp_path, key, written, number):
    assert getattr(validate(Example, {key: written}, "x"), key) == number
    (path := tmp_path / "x.toml").write_text(f"# “note”\n{key} = {written}  # mine\n", "utf-8")
    with pytest.raises(otac.InputError, match="line 2") as error:
        read_toml(path)
    path.write_text(str(error.value).partition(" Write ")[2])
    assert read_toml(path) == {key: number}


def test_units_apply_to_lists_but_not_to_text():
    read = validate(Example, {"widths_m": ["1.5 km", 20], "title_s": "5 ms"}, "x")
    assert (read.widths_m, read.title_s) == ((1500, 20), "5 ms")


@pytest.mark.parametrize(
    "table",
    [
        {"gain_db": "10 dBm"},
        {"frequency_hz": "5 ms"},
        {"frequency_hz": "5 mHz"},
        {"drift_per_s": "5 ms"},
        {"frequency_hz": "9e999 GHz"},
    ],
)
def test_a_unit_of_another_kind_is_refused(table):
    with pytest.raises(otac.InputError, match=next(iter(table))):
        validate(Example, table, "x")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("frequency_hz = 915 MHz", "Write frequency_hz = 915e6"),
        ("frequency_hz = 2,4 GHz", "Write frequency_hz = 2.4e9"),
        ("frequency_hz = 915,000,000", "Write frequency_hz = 915000000"),
        ("widths_m = [100 m, 2 km]", "Write widths_m = [100, 2e3]"),
        ("gain_db = 10 dBm", "gain_db is a number in dB, which '10 dBm' is not."),
        ("relaxation = 0,5", "Write relaxation = 0.5"),
        ("relaxation = .5", "Write relaxation = 0.5"),
        ("agents: 5", "Write agents = 5"),
        ("shuffle = True", "Write shuffle = true"),
        ("address = ip:192.0.2.1", 'Write address = "ip:192.0.2.1"'),
        ('path = "C:\\Users\\me"', "goes in single quotes."),
        ("seed = 2", "only once."),
        ("snr_db = −3", "type an ordinary hyphen."),
        ('name = "open', ")."),
    ],
)
def test_advice_is_for_the_line_at_fault(tmp_path, line, advice):
    (tmp_path / "x.toml").write_text(f"seed = 1  # it’s mine\n{line}\n", "utf-8")
    with pytest.raises(otac.InputError, match=re.escape(advice) + "$"):
        read_toml(tmp_path / "x.toml")


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("radios.0.uri", "x", "Did you mean 'address'?"),
        ("radios.0.args", "x", "Did you mean 'address'?"),
        ("radios.0.antenna", "RX2", "Did you mean 'options.rx_antenna'?"),
        ("radios.0.clock_source", "external", "Did you mean 'options.clock_source'?"),
        ("radios.0.tx_hardwaregain_chan0", -10, "Did you mean 'tx_gain_db'?"),
        ("radios.0.gain", 1, "Did you mean 'rx_gain_db' or 'tx_gain_db'?"),
        (
            "radios.0.rx_lo",
            1,
            "Did you mean 'frequency_hz'? In a file it goes above the first table.",
        ),
        ("radios.0.rate_hz", 1, "Did you mean 'rate_hz'? In a file it goes above the first table."),
        ("radios.0.colour", 1, "Unknown key 'radios.0.colour'."),
        ("samp_rate", 1, "Did you mean 'rate_hz'?"),
        ("uri", "x", "Did you mean 'radios.address'?"),
        ("frequency_hz", 915, "for 915 MHz, write 915e6."),
    ],
)
def test_another_tool_s_word_leads_to_ours(tmp_path, key, value, advice):
    (tmp_path / "b.toml").write_text("frequency_hz = 915e6")
    with pytest.raises(otac.InputError, match=re.escape(advice) + "$"):
        load_bench(tmp_path / "b.toml", {"radios": [RADIO], key: value})


def test_so_it_does_in_a_driver_s_options_and_in_an_experiment():
    with pytest.raises(otac.InputError, match="Did you mean 'rx_antenna'"):
        validate(Example, {"antenna": "RX2"}, "x")
    with pytest.raises(otac.InputError, match="Did you mean 'agents'"):
        otac.load_experiment("solve", {"num_clients": 5})
