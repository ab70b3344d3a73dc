"""The guard before GNU Radio's own UHD sink.

That sink keeps Python's lock, so it runs in a process of its own.
"""

import json
import signal
import sys

import pytest

from sdr_otac.support.errors import InputError
from tests.grc.runtime import otac, until
from tests.grc.test_burst_sink import antennas, starts  # noqa: F401 (a fixture)
from tests.grc.test_radio_flowgraphs import assert_silent, emulated
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)
from tests.sim_backend.emulators.support import outside

PROGRAM = """
import json, sys
import numpy as np
from gnuradio import uhd
from tests.grc.runtime import Inbox, gr, otac, packet_source, run

BURST = 0.25 * np.exp(2j * np.pi * np.random.default_rng(0).random(1000)).astype(np.complex64)
otac.usrp._PATIENCE_S = 60
address = otac.uhd_address(sys.argv[1])
sink = uhd.usrp_sink(address, uhd.stream_args("fc32", channels=[0]), "packet_len")
sink.set_samp_rate(1e6)
sink.set_center_freq(915e6)

def send(packets, largest_call=10**7, **gains):
    sink.set_time_now(uhd.time_spec(1_800_000_000))
    graph = gr.top_block()
    guard = otac.UsrpGuard(lambda: sink, period_s=0.5, **gains)
    graph.connect(packet_source(packets), guard, sink)
    graph.msg_connect(sink, "async_msgs", guard, "reports")
    status = Inbox(graph, guard, "status")
    run(graph, largest_call)
    graph.disconnect_all()
    reports = [facts for facts, _ in status]
    return {"status": reports, "error": str(guard.error), "gain_db": sink.get_gain(0)}

def at(fraction):
    return {"tx_time": (1_800_000_000, fraction)}

packets = [(BURST, tags) for tags in ({}, at(2.480123), {"tx_command": {"gain": 89.0}}, at(0.0))]
print(json.dumps({
    "bursts": send(packets, 700, max_tx_gain_db=69.9, tx_gain_db=69.9),
    "nan": send([(BURST * np.nan, {})], max_tx_gain_db=60),
    "scale": send([(BURST, {})], max_tx_gain_db=100),
}))
"""


def test_bursts_start_on_their_sample_and_nothing_passes_the_ceiling(antennas):  # noqa: F811
    with emulated("uhd") as emulator:
        emulator.inject("uhd0", "late")
        printed = outside(
            emulator, sys.executable, "-c", PROGRAM, emulator.addresses["uhd0"]
        ).stdout
        assert emulator.transmitter("uhd0").highest_gain_db == 69.75
        assert_silent(emulator, "uhd")
    # The sink logs there too.
    found = json.loads(next(line for line in printed.splitlines() if line.startswith("{")))
    status = found["bursts"]["status"]
    assert [facts.get("lost") for facts in status] == ["late", None, None, "late"]
    assert status[2]["tx_command"] == {"gain": 89.0}
    ticks = [
        round((seconds - 1_800_000_000 + rest) * 1e6)
        for seconds, rest in (each["tx_time"] for each in status)
    ]
    assert ticks[1] == 2_480_123 and ticks[2] % 500_000 == 0
    assert starts(antennas)[-2:, 1] == pytest.approx(ticks[1:3], abs=0.05)
    assert "NaN" in found["nan"]["error"] and "from 0 to 89.75" in found["scale"]["error"]
    assert [case["gain_db"] for case in found.values()] == [0, 0, 0]


def test_the_sender_is_silent_soon_after_it_is_killed(start):
    with emulated("uhd") as emulator:
        gains = {"tx_gain_db": 70, "max_tx_gain_db": 70}
        sender = start(
            "uhd_sender", emulator.environment, address=emulator.addresses["uhd0"], **gains
        )
        sender.until(lambda: "stream" in [each.kind for each in emulator.radiated("uhd0")])
        assert sender.end(signal.SIGKILL) == -signal.SIGKILL
        until(lambda: emulator.transmitter("uhd0").gain_db == 0)  # by the guardian
        emulator.radiated("uhd0")
        emulator.advance(1)
        assert emulator.radiating() == {} and "stream" not in [
            each.kind for each in emulator.radiated("uhd0")
        ]


def test_uhds_blocks_get_no_address_that_would_search():
    assert otac.uhd_address("") == "type=no_address"
    for address, cause in [
        ("driver=uhd,serial=31A", "search the network"),
        ("driver=rtlsdr,serial=1", "usrp_listener"),
    ]:
        with pytest.raises(InputError, match=cause):
            otac.uhd_address(address)
    with pytest.raises(InputError, match="no address"):
        otac.soapy_source("", 915e6, 1e6, 30)
