"""The timed burst sink on emulated USRPs."""

import numpy as np
import pytest

from sdr_otac.bench.settings import load_bench
from sdr_otac.support.errors import InputError
from sim_backend.emulators import Emulator
from tests.grc.runtime import Inbox, gr, otac, packet_source, run, until, wait
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)

BURST = 0.25 * np.exp(2j * np.pi * np.random.default_rng(0).random(1000)).astype(np.complex64)


def emulated(real_time=False, **overrides):
    bench = load_bench("usrp-emulated", overrides)
    air = {"link_spread_db": 0, "link_snr_db": 30}
    return Emulator(
        bench.model_copy(update={"radios": bench.radios[:3], "air": air}), real_time=real_time
    )


def sink_on(emulator, radios=1, **options):
    address = ";".join(list(emulator.addresses.values())[:radios])
    return otac.BurstSink(
        address, 915e6, 1e6, radios=radios, **{"max_tx_gain_db": 70, "tx_gain_db": 70, **options}
    )


def at(seconds, fraction):
    return {"tx_time": (seconds, fraction)}


def assert_let_go(emulator):
    for name in emulator.addresses:
        transmitter = emulator.transmitter(name)
        assert (transmitter.silent, transmitter.gain_db, transmitter.is_open) == (True, 0, False)


@pytest.fixture
def antennas(monkeypatch):
    """When each emulated radio's bursts went on the air: (name, the reading of its clock in
    samples, samples).
    """
    from sim_backend.air.port import Port

    sent = []
    send_from = Port.send_from

    def watched(port, samples, origin_s):
        sent.append((port, origin_s, port.reading_s(origin_s), np.array(samples)))
        return send_from(port, samples, origin_s)

    monkeypatch.setattr(Port, "send_from", watched)
    return sent


def starts(antennas):
    """(air time, the radio's own time) in samples, for each whole `BURST` that left an antenna."""
    found = []
    for port in dict.fromkeys(each[0] for each in antennas):
        pieces = [each[1:] for each in antennas if each[0] is port]
        samples = np.concatenate([piece for _, _, piece in pieces])
        times = np.concatenate(
            [
                np.add.outer(np.arange(len(piece)), [air * 1e6, own * 1e6])
                for air, own, piece in pieces
            ]
        )
        match = np.abs(np.correlate(samples, BURST, "valid"))
        found += times[np.flatnonzero(match > 0.8 * match.max())].tolist()
    return np.array(found)


@pytest.mark.parametrize("largest_call", [10_000_000, 77])
def test_bursts_start_on_the_sample_of_their_tag_or_on_the_period(antennas, largest_call):
    with emulated() as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator, period_s=0.25)
        graph.connect(
            packet_source([(BURST, at(0, 0.400123)), (BURST, {"round": 4}), (BURST, {})]), sink
        )
        status = Inbox(graph, sink, "status")
        run(graph, largest_call)
        assert_let_go(emulator)
    assert [facts for facts, _ in status] == [
        at(0, 0.400123),
        {"round": 4, **at(0, 0.5)},
        at(0, 0.75),
    ]
    assert starts(antennas)[:, 1] == pytest.approx([400_123, 500_000, 750_000], abs=0.01)


def test_radios_on_one_pps_start_together(antennas):
    with emulated() as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator, radios=2)
        for port in range(2):
            graph.connect(packet_source([(BURST, {})] * 2), (sink, port))
        run(graph, 333)
        assert_let_go(emulator)
    first, second = starts(antennas)[:, 0].reshape(2, 2)
    assert first == pytest.approx(second, abs=0.01)


def test_a_late_burst_is_reported_and_the_next_goes_out():
    with emulated() as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator)
        graph.connect(packet_source([(BURST, {}), (BURST, at(0, 0.01)), (BURST, {})]), sink)
        status = Inbox(graph, sink, "status")
        run(graph)
    assert [facts.get("lost") for facts, _ in status] == [None, "late", None]


def test_a_burst_in_the_far_future_is_not_queued_and_does_not_hold_up_the_end(monkeypatch):
    timetable = otac.schedule.BurstTimetable
    must_wait = timetable.must_wait
    answers = []

    def watched(*arguments):
        answers.append(must_wait(*arguments))
        return answers[-1]

    monkeypatch.setattr(timetable, "must_wait", watched)
    with emulated(real_time=True) as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator)
        graph.connect(packet_source([(BURST, at(3600, 0.0))]), sink)
        graph.start()
        until(lambda: answers.count(True) >= 3)
        graph.stop()
        wait(graph)
        assert sink.error is None and emulator.transmitter("usrp0").highest_gain_db is None
        assert_let_go(emulator)


@pytest.mark.parametrize(
    ("packets", "overrides", "cause"),
    [
        ([(BURST, {"tx_time": 0.5})], {}, "tuple of whole seconds"),
        ([(BURST * np.nan, {})], {}, "finite"),
        ([(BURST, {})], {"radios.0.options.emulate.model": "untimed"}, "has no clock"),
    ],
)
def test_an_error_ends_the_flowgraph_in_silence(capfd, packets, overrides, cause):
    with emulated(**overrides) as emulator:
        graph = gr.top_block()
        graph.connect(packet_source(packets), sink_on(emulator))
        run(graph)
        assert_let_go(emulator)
    assert cause in capfd.readouterr().err


def test_packets_of_unequal_length_are_not_sent_together(capfd):
    with emulated() as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator, radios=2)
        graph.connect(packet_source([(BURST, {})]), (sink, 0))
        graph.connect(packet_source([(BURST[:500], {})] * 2), (sink, 1))
        run(graph)
    assert "same length" in capfd.readouterr().err


def test_packets_with_different_times_are_not_sent_together(capfd):
    with emulated() as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator, radios=2)
        graph.connect(packet_source([(BURST, {})]), (sink, 0))
        graph.connect(packet_source([(BURST, at(3600, 0.0))]), (sink, 1))
        run(graph)
        assert emulator.transmitter("usrp1").highest_gain_db is None
    assert "a different one" in capfd.readouterr().err


def test_an_unplugged_radio_ends_the_flowgraph_with_a_message(capfd):
    with emulated() as emulator:
        graph = gr.top_block()
        sink = sink_on(emulator)
        graph.connect(otac.Encoder(otac.Link(waveform="burst"), 0.5), sink)
        status = Inbox(graph, sink, "status")
        graph.start()
        until(lambda: status)
        emulator.unplug("usrp0")
        wait(graph)
    assert "Radio 'radio0'" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("address", "options", "cause"),
    [
        ("", {}, "there is no default"),
        ("driver=emulated_usrp", {}, "does not name one device"),
        ("driver=emulated_usrp,serial=a", {"radios": 2}, "2 radios and 1 addresses"),
        (
            "driver=emulated_usrp,serial=a;driver=emulated_usrp,serial=a",
            {"radios": 2},
            "the same device",
        ),
        ("driver=emulated_usrp,serial=a", {"tx_gain_db": 31}, "above the ceiling"),
        ("driver=emulated_usrp,serial=a", {"period_s": 0}, "period_s"),
        ("driver=emulated_usrp,serial=a", {"options": {"lo_offset": 1}}, "lo_offset_hz"),
    ],
)
def test_bad_parameters_are_refused_before_any_radio_is_opened(address, options, cause):
    with pytest.raises(InputError, match=cause):
        otac.BurstSink(address, 915e6, 1e6, max_tx_gain_db=30, **options)
