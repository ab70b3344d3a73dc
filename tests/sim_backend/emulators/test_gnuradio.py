"""GNU Radio's stock blocks stream a tone from one emulated radio to another, from a process of
their own.
"""

import sys

import numpy as np
import pytest

from tests.sim_backend.emulators.support import (
    LINK_DB,
    breaks,
    emulator,
    frequency_hz,
    level_db,
    outside,
)
from tests.support import library

FLOWGRAPH = """
import os, sys, time
from gnuradio import analog, blocks, gr
make, sending, listening, path = sys.argv[1:]
if make == "pluto":
    from gnuradio import iio
    sink = iio.fmcomms2_sink_fc32(sending, [True, True], 32768, False)
    source = iio.fmcomms2_source_fc32(listening, [True, True], 32768)
    sink.set_bandwidth(20_000_000)
    sink.set_attenuation(0, 10.0)
    source.set_gain_mode(0, "manual")
    source.set_gain(0, 30)
    for switch in (source.set_quadrature, source.set_rfdc, source.set_bbdc):
        switch(True)
    for block in (sink, source):
        block.set_len_tag_key("")
        block.set_frequency(915_000_000)
        block.set_samplerate(1_000_000)
        block.set_filter_params("Auto", "", 0, 0)
else:
    from gnuradio import soapy
    sink = soapy.sink(sending, "fc32", 1, "", "", [""], [""])
    source = soapy.source(listening, "fc32", 1, "", "", [""], [""])
    for block, gain in ((sink, 70), (source, 30)):
        block.set_sample_rate(0, 1e6)
        block.set_bandwidth(0, 1e6)
        block.set_antenna(0, "TX/RX")
        block.set_frequency(0, 915e6)
        block.set_gain(0, gain)
graph, kept = gr.top_block(), blocks.vector_sink_c()
graph.connect(analog.sig_source_c(1e6, analog.GR_COS_WAVE, 137e3, 0.25), sink)
graph.connect(source, kept)
graph.start()
while not (source.nitems_written(0) > 300_000 and sink.nitems_read(0) > 500_000):
    time.sleep(0.02)
import numpy
numpy.save(path, kept.data()[-200_000:])
os._exit(0)
"""


@pytest.mark.parametrize("make", ["pluto", "usrp"])
def test_a_tone_arrives_whole(make, tmp_path):
    library("gnuradio")
    with emulator(make, make) as bench:
        done = outside(
            bench,
            sys.executable,
            "-c",
            FLOWGRAPH,
            make,
            *bench.addresses.values(),
            tmp_path / "heard.npy",
        )
        assert bench.radiating() == {} and bench.transmitter("a").highest_gain_db is not None
    heard = np.load(tmp_path / "heard.npy")
    assert "warning" not in (done.stdout + done.stderr).lower()
    assert level_db(heard) == pytest.approx(20 * np.log10(0.25) + LINK_DB, abs=0.05)
    assert frequency_hz(heard) == pytest.approx(137e3, abs=1) and breaks(heard) == 0
