"""An error in a block ends its flowgraph with a message, and the display blocks."""

import gc
import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from tests.grc.runtime import (
    PATIENCE_S,
    gr,
    otac,
    packet_source,
    pdu,
    pmt,
    post,
    run,
    stock,
    tag,
    until,
    wait,
)


def with_endless_chain():
    graph = gr.top_block()
    graph.connect(stock.null_source(8), stock.throttle(8, 1e5), stock.null_sink(8))
    return graph


def assert_fails(graph, block, capfd, message):
    run(graph)
    (line,) = [
        line
        for line in capfd.readouterr().err.splitlines()
        if "Error" in line or "Traceback" in line
    ]
    assert line.startswith(f"Error in {block.alias()}: ") and message in line
    assert block.error is not None


@pytest.mark.parametrize(
    ("port", "message", "cause"),
    [
        ("values", pmt.intern("TEST"), "not a PDU of floats"),
        ("values", pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(2, [1, 2])), "not a PDU of floats"),
        ("values", pmt.cons(pmt.intern("key"), pmt.cdr(pdu([0, 0]))), "not a PDU of floats"),
        ("values", pdu([0.5]), "holds 1 values"),
        ("values", pdu([0.5, np.nan]), "finite"),
        ("values", pdu([0.5, 2]), "from -1 to 1"),
        ("values", pdu([0, 0], round=-1), "round must be a whole number"),
        ("values", pdu([0, 0], round="first"), "round must be a whole number"),
        ("powers", pdu([0.5, 0.5]), "one for each slot"),
    ],
)
def test_a_bad_message_ends_the_whole_flowgraph(capfd, port, message, cause):
    graph = with_endless_chain()
    encoder = otac.Encoder(otac.Link(dimension=2))
    graph.connect(encoder, stock.null_sink(8))
    post(encoder, port, message, last=False)
    assert_fails(graph, encoder, capfd, cause)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda: stock.null_source(8), "no packet_len tag"),
        (
            lambda: stock.vector_source_c([0] * 9, True, 1, [tag(0, "packet_len", 10**12)]),
            "1 to 4,000,000",
        ),
        (
            lambda: stock.vector_source_c([0] * 9, True, 1, [tag(0, "packet_len", 0)]),
            "1 to 4,000,000",
        ),
        (lambda: packet_source([(np.zeros(9000, np.complex64), {})]), "Put a Frame Synchroniser"),
    ],
)
def test_a_bad_stream_ends_the_whole_flowgraph(capfd, source, cause):
    graph = with_endless_chain()
    decoder = otac.Decoder(otac.Link())
    graph.connect(source(), decoder)
    assert_fails(graph, decoder, capfd, cause)


@pytest.mark.parametrize("method", ["begin", "process"])
def test_an_unforeseen_error_ends_its_own_flowgraph_and_no_other(capfd, method):
    bystander = gr.top_block()
    other = otac.Encoder(otac.Link(), 0.5)
    bystander.connect(other, stock.throttle(8, 1e5), stock.null_sink(8))
    bystander.start()
    try:
        graph = with_endless_chain()
        encoder = otac.Encoder(otac.Link(), 0.5)
        setattr(encoder, method, lambda *_: 1 / 0)
        graph.connect(encoder, stock.null_sink(8))
        assert_fails(graph, encoder, capfd, "ZeroDivisionError")
        written = other.nitems_written(0)
        until(lambda: other.nitems_written(0) > written + 20_000)
    finally:
        bystander.stop()
        wait(bystander)


def test_a_bad_value_from_a_slider_ends_the_flowgraph_and_does_not_raise(capfd):
    graph = gr.top_block()
    encoder = otac.Encoder(otac.Link(), 0.5)
    graph.connect(encoder, stock.throttle(8, 1e5), stock.null_sink(8))
    graph.start()
    encoder.set_values(7)
    wait(graph)
    assert "from -1 to 1" in capfd.readouterr().err


def test_an_error_is_written_in_one_piece(monkeypatch):
    """Or the last line of a printer, which the same error stops, could land inside it."""
    pieces = []
    encoder = otac.Encoder(otac.Link(), 0.5)
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=pieces.append, flush=lambda: None))
    encoder.set_values(7)
    (line,) = pieces
    assert line.startswith("Error in ") and line.endswith("\n")


#: A thread of the user's gives a bad value, and gets no processor until the program is exiting.
SLOW_TO_PRINT = """
import atexit, os, sys, threading, time, types
from sdr_otac.grc import blocks as otac
printing = threading.Event()
exiting = threading.Event()
def write(text):
    printing.set()
    exiting.wait()
    time.sleep(0.5)
    os.write(2, text.encode())
sys.stderr = types.SimpleNamespace(write=write, flush=lambda: None)
atexit.register(exiting.set)
threading.Thread(target=otac.Encoder(otac.Link(), 0.5).set_values, args=[7], daemon=True).start()
printing.wait()
"""


def test_the_program_does_not_exit_before_its_error_is_printed():
    words = [sys.executable, "-c", SLOW_TO_PRINT]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S)
    assert "from -1 to 1" in done.stderr


def test_stopping_a_flowgraph_takes_hold_of_no_other_object():
    """A thread that is building a tuple, as `np.tile` does, fails if another refers to it."""
    graph = with_endless_chain()
    encoder = otac.Encoder(otac.Link(), 0.5)
    graph.connect(encoder, stock.throttle(8, 1e5), stock.null_sink(8))
    graph.start()
    bystander = []
    references = set()
    sys.setprofile(lambda *_: references.add(sys.getrefcount(bystander)))
    try:
        otac.base.supervision._stop_flowgraphs([encoder])
    finally:
        sys.setprofile(None)
    wait(graph)
    assert len(references) == 1


def test_a_block_that_the_program_forgot_still_works():
    graph = gr.top_block()
    sink = stock.vector_sink_c()
    graph.connect(otac.Encoder(otac.Link(), 0.5), stock.head(8, 100), sink)
    gc.collect()
    run(graph)
    assert np.count_nonzero(sink.data()) == 100


def test_the_printer_prints_one_in_so_many_and_the_last(capfd):
    graph = gr.top_block()
    printer = otac.Printer('say "hi"', every=2)
    source = otac.base.Block("source")
    send = source.offer("out")
    graph.msg_connect(source, "out", printer, "pdus")
    graph.start()
    for index in range(5):
        send(pdu([index, np.nan], round=index, gain=0.5, lost="late"))
    source.finish()
    wait(graph)
    assert [json.loads(line) for line in capfd.readouterr().out.splitlines()] == [
        {"name": 'say "hi"', "gain": 0.5, "lost": "late", "round": index, "values": [index, None]}
        for index in (1, 3, 4)
    ]


@pytest.mark.parametrize("item", [1, "level"])
def test_the_trace_fills_from_the_left_and_then_scrolls(item):
    graph = gr.top_block()
    trace = otac.Trace(item, 4)
    sink = stock.vector_sink_f(4)
    graph.connect(trace, sink)
    skipped = [pdu([], lost="late"), *[pdu([], level=np.nan)] * (item == "level")]
    post(trace, "pdus", *skipped, *[pdu([0, level], level=level) for level in range(1, 6)])
    run(graph)
    rows = [[1, 1, 1, 1], [1, 2, 2, 2], [1, 2, 3, 3], [1, 2, 3, 4], [2, 3, 4, 5]]
    assert np.reshape(sink.data(), (-1, 4)).tolist() == np.repeat(rows, 2, axis=0).tolist()


def test_the_trace_names_what_it_could_read(capfd):
    graph = gr.top_block()
    trace = otac.Trace("nmse", 4)
    graph.connect(trace, stock.null_sink(16))
    post(trace, "pdus", pdu([0], nmse_db=1.0), last=False)
    assert_fails(graph, trace, capfd, "nmse_db")
