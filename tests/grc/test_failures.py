"""An error in a block ends its flowgraph with a message, and the display blocks."""

import gc
import json

import numpy as np
import pytest

from tests.grc.runtime import gr, otac, packet_source, pdu, pmt, post, run, stock, tag, until, wait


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
