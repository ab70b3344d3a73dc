"""A listener without a clock reads no frame as another round's, and gives no mean whose weight is
noise.
"""

from functools import partial
from itertools import groupby

import numpy as np
import pytest

from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.grc.estimator import Estimator, slot_spread
from sdr_otac.grc.rounds import RoundCount
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.modem import Modem, Reception
from tests.grc.runtime import (
    WAVEFORMS,
    frame,
    gr,
    listen,
    noise,
    otac,
    packet_source,
    packets_in,
    run,
    stock,
)


def span(first, count=20):
    return list(range(first, first + count))


def stream_of(frames):
    stream = np.concatenate([np.pad(each, (0, 9000)) for each in frames])
    return stock.vector_source_c(stream + noise(len(stream), -70))


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_stale_frame_is_read_as_its_own_round_and_so_are_those_after_it(waveform):
    link = otac.Link("average", waveform, dimension=1)
    rounds = [5, 6, 5, 7, 8, 9]
    frames = [frame(link, [0.5], index) for index in rounds]
    means = listen(link, stream_of(frames), first_round=0)[2]
    # Tones may be found twice.
    assert [index for index, _ in groupby(facts["round"] for facts, _ in means)] == rounds
    assert [values[0] for _, values in means] == pytest.approx([0.5] * len(means), abs=0.02)
    graph = gr.top_block()
    sink = stock.vector_sink_c()
    graph.connect(stream_of(frames), otac.Synchroniser(link, first_round=0), sink)
    run(graph)
    assert [index for index, _ in groupby(tags["round"] for _, tags in packets_in(sink))] == rounds


def test_a_sender_that_restarts_is_followed_and_the_rounds_in_doubt_are_marked():
    link = otac.Link("average", "burst", dimension=1)
    rounds = span(300, 5) + span(0, 12) + span(1500, 14)
    energies, _, means = listen(
        link, stream_of(frame(link, [0.5], index) for index in rounds), first_round=290
    )
    read = [
        index for index, (facts, _) in zip(rounds, energies, strict=True) if "lost" not in facts
    ]
    assert [facts["round"] for facts, _ in means] == read and {304, 11, 1513} <= set(read)
    assert {facts.get("lost") for facts, _ in energies} == {None, "no_sync"}
    assert [values[0] for _, values in means] == pytest.approx([0.5] * len(read), abs=0.02)


def test_stray_frames_do_not_break_a_round_of_several():
    link = otac.Link("average", "burst", dimension=450)
    sent = np.random.default_rng(0).uniform(-1, 1, (3, 450))
    code = link.make_code()
    modem = Modem(link.waveform, np.random.default_rng(0))

    def part(index, number):
        samples = modem.frame(code.encode(sent[None, index - 255], index)[0], index, number)
        return np.pad(samples, link.waveform.margin_samples)

    order = [
        (255, 0),
        (255, 1),
        (255, 2),
        (255, 3),
        (256, 0),
        (255, 3),
        (256, 1),
        (255, 1),
        (256, 2),
        (256, 0),
    ]
    order += [(256, 3), (255, 2), (257, 0), (257, 1), (257, 2), (257, 3)]
    means = listen(link, stream_of(part(*each) for each in order), first_round=250)[2]
    assert [facts["round"] for facts, _ in means] == [255, 256, 257]
    assert np.array([values for _, values in means]) == pytest.approx(sent, abs=0.06)


class Listener:
    """The decoder's count on slot energies with 5 % of noise, which is many times faster than on
    samples.
    """

    def __init__(self, dimension):
        link = otac.Link("average", "burst", dimension=dimension)
        self.code = link.make_code()
        self.estimator = Estimator(link.make_code(), link.waveform, None, 1)

    def read(self, rounds, first, seed, tag_of=lambda index: index % 256, paced=False):
        rng = np.random.default_rng(seed)
        count = RoundCount(first)
        found = []
        values = rng.uniform(-1, 1, (1, self.code.dimension))
        for place, index in enumerate(rounds):
            energies = (self.code.encode(values, index)[0] + 0.05) * rng.normal(
                1, 0.05, self.code.slots
            )
            heard = Reception(energies, None, peak=1.0, floor=0.05)
            position = 10_000 * (index if paced else place)
            found.append(
                count.read(tag_of(index), partial(self.estimator.mismatch, heard), position)
            )
        return found


@pytest.fixture(scope="module", params=[1, 8])
def listener(request):
    return Listener(request.param)


def in_turn(*counts):
    return [index for each in zip(*counts, strict=True) for index in each]


#: By name: the rounds that are sent, from an arbitrary one on, and how many of them may go unread.
TROUBLES = {
    "repeats": (lambda at: np.repeat(span(at, 8), 5).tolist(), 0),
    "stale frames": (lambda at: [*span(at), at + 10, at + 20, at + 5, at + 21, *span(at + 22)], 0),
    "an old frame, held": (lambda at: [*span(at), *[at - 100] * 8, *span(at + 20)], 8),
    "a restart": (lambda at: span(at) + span(0), 8),
    "a gap": (lambda at: span(at) + span(at + 200), 8),
    "a long silence": (lambda at: span(at) + span(at + 20 + 512), 10),
    "a longer silence": (lambda at: span(at) + span(at + 9000), 10),
    "two senders": (lambda at: span(at, 4) + in_turn(span(at + 4), span(at - 90)), 8),
    "two senders, far apart": (
        lambda at: span(at, 4) + in_turn(span(at + 4), span(at + 100 + 768)),
        12,
    ),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_count_survives(listener, trouble):
    """Only the first frames of a sender that nothing foretold may be misread, while its slots fit
    by chance.
    """
    make, most_unread = TROUBLES[trouble]
    for seed in range(5):
        at = int(np.random.default_rng(seed).integers(300, 3000))
        rounds = make(at)
        found = listener.read(rounds, at, seed, paced="silence" in trouble)
        wrong = [
            index for index, read in zip(rounds, found, strict=True) if read not in (None, index)
        ]
        assert set(wrong) <= set(rounds[5:9] if "far apart" in trouble else ()), (seed, wrong)
        assert found.count(None) <= most_unread and found[-2:] == rounds[-2:], (seed, found)


def test_a_listener_that_joins_late_finds_the_round(listener):
    for seed in range(8):
        assert listener.read(span(5000 + 37 * seed), 0, seed)[12:] == span(5012 + 37 * seed, 8)


@pytest.mark.parametrize("first", [-1, 0])
def test_frames_whose_rounds_cannot_be_known_give_next_to_no_means(listener, first):
    """Nodes send other tags than their rounds. Without the check, all 100 would be misread."""
    tags = RoundClock(0.0, 0.1, Streams(0))
    assert listener.read(span(0, 100), first, 0, tags.tag).count(None) >= 98


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_the_spread_of_a_slot_is_that_of_its_energy_in_noise(waveform):
    """From 200 cells a standard deviation is known to 5 %."""
    waveform = otac.Link("average", waveform).waveform
    energies = [
        waveform.decode(noise(waveform.capture_samples, -30, seed), 0).energies
        for seed in range(40)
    ]
    assert slot_spread(waveform) == pytest.approx(np.std(energies) / np.mean(energies), rel=0.2)


def test_a_weight_that_is_mostly_noise_gives_a_sum_but_no_mean():
    """The marker is there, and the slots hold nothing but noise."""
    link = otac.Link("average", "burst", dimension=1)
    rng = np.random.default_rng(0)
    empty = [
        np.pad(link.waveform.encode(np.zeros(4), index, rng), link.waveform.margin_samples)
        for index in range(40)
    ]
    packets = [
        (each + noise(len(each), -40, index), {"round": index}) for index, each in enumerate(empty)
    ]
    _, sums, means = listen(link, packet_source(packets), packets=True)
    assert len(sums) == 40 and sum(facts["weight"] > 0 for facts, _ in sums) > 10 and means == []


def test_a_faint_weight_gives_a_mean_once_enough_rounds_are_averaged():
    link = otac.Link("average", "burst", dimension=1)
    # One round's weight has the standard error √2.
    code = link.make_code()
    floor = 1 / slot_spread(link.waveform)
    estimator = Estimator(code, link.waveform, None, 100)
    heard = [
        Reception(code.encode(np.array([[0.5]]), at)[0] + floor, None, peak=1.0, floor=floor)
        for at in range(40)
    ]
    clear = [
        estimator.add(each, estimator.decode(each, index)).clear for index, each in enumerate(heard)
    ]
    assert not any(clear[:31]) and all(clear[33:])  # 4·√(2/32) = 1
