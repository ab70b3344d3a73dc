"""What an aggregator's link carries and charges, against the channel's equations."""

import numpy as np
import pytest

from sdr_otac import InputError, Streams
from sdr_otac.method.aggregation.beam import common_beam
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.loop.meter import Meter
from sdr_otac.method.loop.tally import Tally
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.repeats import Parties
from sim_backend.wmac.medium import Wmac


def make_link(senders=3, **keys):
    channel = ChannelSettings(**keys)
    agents = senders + 1
    meter = Meter(Wmac(channel, agents, Streams(5)), Tally(), agents, 0)
    parties = Parties(list(range(senders)), senders, list(map(str, range(agents))))
    return AirLink(meter, parties, channel, Streams(6))


@pytest.mark.parametrize("keys", [{}, {"antennas": 3, "coherence_slots": 2}, {"fading": "rician"}])
def test_symbols_meet_the_fades_that_energies_meet(keys):
    link = make_link(snr_db=80, spread_db=5, coherence_rounds=2, **keys)
    link.begin(7, None)
    gains = np.mean(abs(link.pilots(3, beam=False)) ** 2, axis=0)[:, 0]
    own_slots = np.eye(3)
    np.testing.assert_allclose(link.energies(own_slots, 100), (gains * own_slots).sum(0), rtol=1e-3)


def test_symbols_meet_the_amplitudes_of_a_trace(tmp_path):
    trace = np.random.default_rng(0).normal(size=(4, 3, 3, 2)).view(complex)[..., 0]
    np.save(tmp_path / "trace.npy", trace)
    link = make_link(2, snr_db=20, trace=tmp_path / "trace.npy")
    link.begin(3, None)
    np.testing.assert_allclose(link.pilots(5).ravel(), 10 * trace[3, 2, :2], rtol=1e-5)


@pytest.mark.parametrize("antennas", [1, 4])
def test_what_arrives_is_the_sum_through_the_csi_and_noise_of_power_1(antennas):
    link = make_link(antennas=antennas, coherence_slots=7)
    sent = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (3, 50, 200)))
    csi = link.pilots(200, 50)
    noise = link.superpose(sent) - (csi * sent).sum(axis=0)
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=4 / np.sqrt(noise.size))


def test_the_errors_of_csi_and_phase_have_the_stated_size():
    link = make_link(1, snr_db=90, fading="static", csi_error_db=-10, phase_error_deg=20)
    (true,) = make_link(1, snr_db=90, fading="static").pilots(1).ravel()
    csi = []
    arrived = []
    for index in range(1000):
        link.begin(index, None)
        csi.append(link.pilots(1).item() / true)
        arrived.append(link.superpose(np.ones((1, 1, 1))).item() / true)
    # Four standard errors: 1/√n of an exponential power, and 1/√2n of a Gaussian's deviation.
    assert np.mean(abs(np.array(csi) - 1) ** 2) == pytest.approx(0.1, rel=0.13)
    assert np.degrees(np.angle(arrived)).std() == pytest.approx(20, rel=0.09)
    np.testing.assert_allclose(np.abs(arrived), 1, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "fades"),
    [
        ({}, 4),
        ({"coherence_slots": 1}, 40),
        ({"coherence_rounds": 5}, 1),
        ({"coherence_rounds": 5, "coherence_slots": 4, "antennas": 2}, 3),
        ({"fading": "static"}, 1),
    ],
)
def test_a_pilot_is_charged_for_each_sender_and_fade(keys, fades):
    link = make_link(**keys)
    link.pilots(slots=10, symbols=4)
    link.superpose(np.full((3, 1, 10), 0.5j))
    tally = link.meter.tally
    assert (tally.pilot_uses, tally.channel_uses) == (3 * fades, 40 + 3 * fades)
    assert tally.tx_energy == pytest.approx(3 * 40 * 0.25 + 3 * fades)


def test_one_set_of_pilots_serves_one_frame_of_its_shape():
    link = make_link()
    link.pilots(10, 4)
    with pytest.raises(InputError, match=r"here \(3, 4, 10\), and not \(3, 10\)"):
        link.superpose(np.ones((3, 10)))
    with pytest.raises(InputError, match=r"Call link\.pilots"):
        link.superpose(np.ones((3, 4, 10)))


def test_the_beam_is_near_the_best_of_a_search():
    generator = np.random.default_rng(1)
    csi = generator.normal(size=(2, 5, 50, 2)).view(complex)[..., 0]
    tried = generator.normal(size=(3000, 2, 2)).view(complex)[..., 0]
    tried /= np.linalg.norm(tried, axis=1, keepdims=True)
    beam = common_beam(csi)
    np.testing.assert_allclose(np.linalg.norm(beam, axis=0), 1, rtol=1e-5)
    ours = np.sum(1 / abs(np.einsum("af,akf->kf", beam, csi)) ** 2, axis=0)
    best = np.sum(1 / abs(np.einsum("ta,akf->tkf", tried, csi)) ** 2, axis=1).min(axis=0)
    assert np.median(ours / best) < 1.05
