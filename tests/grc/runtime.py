"""Building and running small flowgraphs in the real GNU Radio runtime."""

import threading
import time

import numpy as np

from tests.support import library

gr = library("gnuradio.gr")
stock = library("gnuradio.blocks")
pmt = library("pmt")
otac = library("sdr_otac.grc.blocks")
WAVEFORMS = ["tones", "burst"]
PATIENCE_S = 120


def run(graph, largest_call=10_000_000):
    """Run a flowgraph that must end by itself."""
    graph.start(largest_call)
    wait(graph)


def wait(graph):
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(PATIENCE_S)
    hung = waiter.is_alive()
    graph.stop()
    waiter.join()
    assert not hung, "the flowgraph did not end"


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def pdu(values, **facts):
    return pmt.cons(pmt.to_pmt(facts), pmt.to_pmt(np.array(values, np.float32)))


def post(block, port, *messages, last=True):
    """Queue messages for a block and, with `last`, tell it that no more will come."""
    for message in messages:
        block.post(pmt.intern(port), message)
    if last:
        block.finish()


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def packet_source(packets):
    """A tagged stream from (samples, tags) pairs."""
    tags = []
    start = 0
    for samples, facts in packets:
        tags += [
            tag(start, key, value) for key, value in {"packet_len": len(samples), **facts}.items()
        ]
        start += len(samples)
    return stock.vector_source_c(
        np.concatenate([samples for samples, _ in packets]).tolist(), False, 1, tags
    )


def packets_in(sink):
    """The (samples, tags) pairs that a vector sink holds. They must fill it exactly."""
    data = np.array(sink.data(), np.complex64)
    starts = {}
    for each in sink.tags():
        facts = starts.setdefault(each.offset, {})
        assert str(each.key) not in facts
        facts[str(each.key)] = pmt.to_python(each.value)
    packets = [
        (data[start:][: facts.pop("packet_len")], facts) for start, facts in sorted(starts.items())
    ]
    assert sum(len(samples) for samples, _ in packets) == len(data)
    return packets


class Inbox(list):
    """The (metadata, values) of the PDUs from one port."""

    def __init__(self, graph, block, port):
        super().__init__()
        self._block = otac.base.Block("inbox")
        self._block.accept("in", self._keep)
        graph.msg_connect(block, port, self._block, "in")

    def _keep(self, message):
        assert pmt.is_pdu(message)
        self.append((pmt.to_python(pmt.car(message)) or {}, pmt.to_python(pmt.cdr(message))))


def frame(link, values, round_index, seed=0, periods=3):
    """What a Python bench sends for `values`."""
    powers = link.make_code().encode(np.array([values], float), round_index)[0]
    samples = link.waveform.encode(powers, round_index, np.random.default_rng([seed, round_index]))
    return (
        np.tile(samples, periods)
        if link.waveform.cyclic
        else np.pad(samples, link.waveform.margin_samples)
    )


def noise(count, dbfs, seed=0):
    parts = np.random.default_rng(seed).standard_normal(2 * count) * np.sqrt(10 ** (dbfs / 10) / 2)
    return parts.astype(np.float32).view(np.complex64)


def listen(link, source, largest_call=10_000_000, decoding=None, **options):
    """Run the listener chain on a source. Returns what came out of `energies`, `sum` and `mean`."""
    graph = gr.top_block()
    decoder = otac.Decoder(link, **(decoding or {}))
    graph.connect(source, otac.Synchroniser(link, **options), decoder)
    inboxes = [Inbox(graph, decoder, port) for port in ("energies", "sum", "mean")]
    run(graph, largest_call)
    assert decoder.error is None
    return inboxes
