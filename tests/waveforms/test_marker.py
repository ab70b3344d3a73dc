import numpy as np
import pytest

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.waveforms.burst import Burst
from sdr_otac.waveforms.marker import PAIRS, SYNC_WORDS, TAGS, Marker
from sdr_otac.waveforms.settings import BurstSettings
from tests.waveforms.signals import DRIVE, KINDS, SLOTS, arriving, noise, waveform

both = pytest.mark.parametrize("name", KINDS)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def heard(wave, rng, *senders, snr_db=15):
    """A capture of senders, each a tag and a link gain."""
    samples = noise(rng, wave.capture_samples, DRIVE * 10 ** (-snr_db / 10))
    return samples + sum(
        arriving(wave, rng.random(SLOTS), tag, rng, gain=gain) for tag, gain in senders
    )


def test_the_words_are_those_of_the_documented_format():
    """Tag 1 is the last row, 0 0 0 3 1 2 1 1, which is ++ ++ ++ -+ +- -- +- +- before the
    scrambler.
    """
    for version, sync_word in {1: "+++--+-+", 2: "-+++--++"}.items():
        marker = Marker(10, 1e-6, SYNC_WORDS[version])
        words = [
            "".join("+" if sent else "-" for sent in marker.powers(tag)[:, 0]) for tag in (0, 1)
        ]
        assert {word[::3] for word in words} == {sync_word}
        tags = ["".join(sign for pair, sign in enumerate(word) if pair % 3) for word in words]
        assert tags == ["+--+++-+---++-++", "+--+++++-++-+++-"]


def test_tags_differ_in_six_pairs():
    words = np.array([Marker(10, 1e-6).powers(tag)[:, 0] for tag in range(TAGS)])
    distances = (words[:, None] != words).sum(axis=2)
    assert distances[~np.eye(TAGS, dtype=bool)].min() == 6


@both
def test_every_tag_is_read_and_any_other_round_is_stale(name, rng):
    wave = waveform(name)
    for tag in range(TAGS):
        samples = heard(wave, rng, (tag, 1))
        assert wave.decode(samples)[1:3] == (None, tag)
        assert wave.decode(samples, tag + TAGS).loss is None
        assert wave.decode(samples, tag + 1).loss is Loss.STALE
        assert wave.decode(samples, tag + int(rng.integers(2, TAGS))).loss is Loss.STALE


@both
@pytest.mark.parametrize("gain", [0.5, 1, 10])
def test_a_stale_sender_among_good_ones_loses_the_round(name, gain, rng):
    wave = waveform(name)
    for tag in range(60):
        samples = heard(wave, rng, (tag, 0.5), (tag, 0.5), (tag - 1 - tag % 9, gain), snr_db=20)
        assert wave.decode(samples, tag).loss is Loss.STALE


@both
def test_frames_are_found_at_3_db_and_many_senders_do_not_cancel(name, rng):
    wave = waveform(name)
    for tag in range(100):
        assert wave.decode(heard(wave, rng, (tag, 1), snr_db=3), tag).loss is None
        assert wave.decode(heard(wave, rng, *[(tag, 1)] * (2 + tag % 4)), tag).loss is None


@both
@pytest.mark.parametrize("tag", [5, None])
def test_noise_passes_for_a_frame_no_more_often_than_stated(name, tag, rng, monkeypatch):
    """The tests for other signals are switched off, so that the threshold alone has to keep the
    rate.
    """
    monkeypatch.setattr("sdr_otac.waveforms.marker._LIKENESS", 0.0)
    monkeypatch.setattr("sdr_otac.waveforms.marker._BLIND_LIKENESS", 0.0)
    monkeypatch.setattr("sdr_otac.waveforms.marker._SEPARATION", 0.0)
    wave = waveform(name, 1, false_alarm=0.1)
    trials = 1500
    stream = noise(rng, trials * wave.capture_samples // 2 + wave.capture_samples, 1e-3)
    captures = np.lib.stride_tricks.sliding_window_view(stream, wave.capture_samples)[
        :: wave.capture_samples // 2
    ]
    found = [wave.decode(capture, tag).tag for capture in captures[:trials]]
    alarms = sum(each is not None and tag in (None, each) for each in found)
    assert alarms <= 0.1 * trials
    if wave.cyclic:  # its few trials are nearly independent, so the bound cannot be far too careful
        assert alarms >= 0.002 * trials


def test_the_threshold_bounds_the_exact_law(rng):
    degrees = 8
    trials = 200_000
    contrasts = 2 * rng.beta(degrees, degrees, (trials, PAIRS)) - 1
    rate = (contrasts.mean(axis=1) > Marker(degrees, 1e-2).threshold(1)).mean()
    assert 5e-4 < rate < 1e-2


@both
def test_strong_signals_that_are_no_frame_do_not_pass(name, rng):
    wave = waveform(name)
    count = wave.capture_samples
    for trial in range(150):
        samples = noise(rng, count, 1.0)
        keyed = rng.random(count // 24 + 1).repeat(24)[:count] < 0.5
        samples = np.fft.ifft(np.fft.fft(samples) * keyed) if wave.cyclic else samples * keyed
        assert wave.decode(samples + noise(rng, count, 1e-3), trial).loss is not None


@both
def test_a_frame_is_read_beside_a_carrier_or_a_short_burst(name, rng):
    wave = waveform(name)
    for tag in range(100):
        samples = heard(wave, rng, (tag, 1))
        if wave.cyclic:
            samples += np.sqrt(DRIVE) * np.exp(2j * np.pi * rng.random() * np.arange(len(samples)))
        else:
            samples[rng.integers(1200) :][:100] += noise(rng, 100, DRIVE)
        assert wave.decode(samples, tag).loss is None


@both
def test_frames_of_the_two_versions_are_told_apart(name, rng):
    waves = [waveform(name, frame_version=version) for version in (1, 2)]
    for tag in range(0, TAGS, 3):
        for sender, listener in (waves, waves[::-1]):
            samples = np.resize(heard(sender, rng, (tag, 1)), listener.capture_samples)
            assert listener.decode(samples).loss is not None
            assert listener.decode(samples, tag).loss is not None


def test_a_beacon_and_a_frame_are_told_apart(rng):
    frame = Burst(BurstSettings(), SLOTS)
    beacon = Burst(BurstSettings(), SLOTS, beacon=True)
    for tag in range(TAGS):
        samples = heard(beacon, rng, (tag, 1))
        assert frame.decode(samples, tag).loss is not None
        assert beacon.arrival(samples, tag) == pytest.approx(beacon.margin_samples, abs=2)
        assert beacon.decode(heard(frame, rng, (tag, 1)), tag).loss is not None
