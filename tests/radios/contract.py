"""What every radio must do, checked through the radio interface alone.

Subclass `RadioContract` and give it a fixture `bench`, of class scope or wider: the `BenchSettings`
of two or more radios, each of which hears the next. Every radio is tried as a listener and, if it
has a transmitter, as a sender. A radio that lacks an ability must refuse it, so nothing is skipped.
No test sends above the bench file's gains.
"""

import time
from dataclasses import dataclass

import numpy as np
import pytest

from sdr_otac.bench.opening import open_radios
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Radio
from sdr_otac.support.errors import InputError, RadioError
from sdr_otac.waveforms.burst import Burst
from sdr_otac.waveforms.settings import BurstSettings

COUNT = 8192
#: Probe tones, in bins of COUNT. Neither is the other's mirror image.
FIRST = 800
SECOND = -1440
#: Real radios overflow and run late now and then, so what depends on one capture gets this many
#: tries.
TRIES = 6
#: A probe must stand this far above what its bins hold without it.
CLEAR_DB = 15


def tone(index, amplitude=0.25):
    return (amplitude * np.exp(2j * np.pi * index * np.arange(COUNT // 8) / COUNT)).astype(
        np.complex64
    )


def good_capture(radio, count=COUNT):
    faults = []
    for _ in range(TRIES):
        capture = radio.capture(count)
        if capture.fault is None:
            return capture.samples
        faults.append(str(capture.fault))
    pytest.fail(f"{radio.name} made no good capture: {faults}")


def spectrum(radio):
    """By bin, the power of a tone there.

    The window is wide enough for a tone that lies between bins or wanders.
    """
    samples = good_capture(radio)
    assert np.abs(samples.view(np.float32)).max() < 0.99, (
        f"{radio.name} clips: lower the gains or add attenuation"
    )
    window = np.hanning(COUNT)
    power = np.abs(np.fft.fft((samples - samples.mean()) * window)) ** 2 / (
        COUNT * (window**2).sum()
    )
    return sum(np.roll(power, shift) for shift in range(-6, 7))


def decibels(ratio):
    return 10 * np.log10(ratio)


@dataclass
class Link:
    """Two radios, and the bins by which their carriers differ."""

    sender: Radio
    listener: Radio
    shift: int = 0

    def __str__(self):
        return f"{self.sender.name} to {self.listener.name}"

    def levels_db(self, *indices):
        power = spectrum(self.listener)
        return [decibels(power[(index + self.shift) % COUNT] + 1e-30) for index in indices]

    def level_db(self, amplitude=0.25):
        """The level of a probe: the median of three, as interference or a gap may spoil one."""
        self.sender.start_cyclic(tone(FIRST, amplitude))
        level = np.median([self.levels_db(FIRST) for _ in range(3)])
        self.sender.silence()
        return level

    def find_shift(self):
        quiet = np.max([spectrum(self.listener) for _ in range(2)], axis=0)
        self.sender.start_cyclic(tone(FIRST))
        loud = np.min([spectrum(self.listener) for _ in range(2)], axis=0)
        self.sender.silence()
        risen = np.where(loud > 10 ** (CLEAR_DB / 10) * quiet, loud, 0)
        assert risen.any(), (
            f"{self}: no probe was heard. Check the cables, the antennas and the gains"
        )
        top = np.flatnonzero(risen > risen.max() / 2)
        peak = np.angle(np.exp(2j * np.pi * top / COUNT).sum()) / (2 * np.pi) * COUNT
        return (round(peak) - FIRST + COUNT // 2) % COUNT - COUNT // 2

    def arrival(self, lead_s, doubt_s=0.01):
        """Send a timed burst.

        Gives the sender's tick, and the listener's at which it came; None if a try failed.
        """
        rate_hz = self.sender.tuning.rate_hz
        burst = Burst(BurstSettings(), slots=1)
        samples = burst.encode(np.ones(1), 1, np.random.default_rng(0))
        before = self.sender.now()
        theirs = self.listener.now()
        after = self.sender.now()
        doubt = after - before + round(doubt_s * rate_hz)
        tick = after + doubt + round(lead_s * rate_hz)
        start = theirs + tick - before - doubt
        self.sender.send_at(samples, tick)
        self.listener.arm_capture(2 * doubt + len(samples), start)
        capture = self.listener.finish_capture()
        fault = self.sender.finish_send()
        if fault or capture.fault:
            return None
        assert len(capture.samples) == 2 * doubt + len(samples)
        place = burst.arrival(capture.samples, 1)
        return None if place is None else (tick, start + place)

    def timed_burst(self):
        arrival = next(
            filter(None, (self.arrival(0.02 * 2**attempt) for attempt in range(TRIES))), None
        )
        assert arrival, f"{self}: no timed burst arrived"
        return arrival


def ring(radios, able):
    """Links in which each radio that is `able` listens, and sends if it can."""
    members = [
        radio for radio in radios if able(radio.capabilities) or not radio.capabilities.transmit
    ]
    senders = [radio for radio in members if radio.capabilities.transmit]
    pairs = [(sender, members[(members.index(sender) + 1) % len(members)]) for sender in senders]
    pairs += [
        (senders[0], radio)
        for radio in members
        if senders and all(radio is not each for _, each in pairs)
    ]
    return [Link(sender, listener) for sender, listener in pairs if sender is not listener]


class RadioContract:
    @pytest.fixture(scope="class")
    @classmethod
    def opened(cls, bench):
        with open_radios(bench) as radios:
            assert len(radios) >= 2, "the contract needs two radios"
            yield radios

    @pytest.fixture(scope="class")
    @classmethod
    def found_links(cls, opened):
        links = ring(opened, lambda able: able.cyclic)
        for link in links:
            link.shift = link.find_shift()
        return links

    @pytest.fixture
    def radios(self, opened):
        """The radios, which are put back as they were after each test."""
        tunings = [radio.tuning for radio in opened]
        yield opened
        for radio in opened:
            radio.silence()
        for radio, tuning in zip(opened, tunings, strict=True):
            if radio.tuning != tuning:
                tx_gain_db = tuning.tx_gain_db if radio.capabilities.transmit else None
                radio.set_gains(tx_gain_db=tx_gain_db, rx_gain_db=tuning.rx_gain_db)
                radio.set_carrier_trim(tuning.carrier_trim_ppm)

    @pytest.fixture
    def links(self, radios, found_links):
        return found_links

    def test_settings_are_read_back(self, bench, radios):
        for spec, radio in zip(bench.radios, radios, strict=True):
            tuning = radio.tuning
            able = radio.capabilities
            assert radio.name == spec.name
            assert tuning.frequency_hz == pytest.approx(bench.frequency_hz, rel=2e-5)
            assert tuning.rate_hz == pytest.approx(bench.rate_hz, rel=2e-5)
            assert tuning.rx_gain_db == pytest.approx(spec.rx_gain_db, abs=1)
            assert able.rx_gain_range_db[0] <= tuning.rx_gain_db <= able.rx_gain_range_db[1]
            assert able.transmit != spec.receive_only
            if able.transmit:
                assert able.cyclic or able.timed
                assert able.tx_gain_range_db[0] <= tuning.tx_gain_db <= spec.max_tx_gain_db

    def test_a_capture_is_complex64_of_the_length_asked_for(self, radios):
        for radio in radios:
            for count in (1001, 20_000):
                samples = good_capture(radio, count)
                assert (samples.dtype, samples.shape) == (np.complex64, (count,)), radio.name
                assert np.abs(samples.view(np.float32)).max() <= 1, (
                    f"{radio.name}: full scale is not 1"
                )
                assert samples.std() > 0, f"{radio.name} hears not even noise"

    def test_a_capture_is_not_changed_by_the_next(self, radios):
        for radio in radios:
            first = good_capture(radio)
            kept = first.copy()
            assert not np.array_equal(good_capture(radio), kept), radio.name
            assert np.array_equal(first, kept), radio.name

    def test_the_transmit_gain_never_passes_the_ceiling(self, bench, radios):
        for spec, radio in zip(bench.radios, radios, strict=True):
            before = radio.tuning
            for gain_db in ((spec.max_tx_gain_db or 0) + 0.01, float("nan")):
                with pytest.raises(InputError):
                    radio.set_gains(tx_gain_db=gain_db)
            assert radio.tuning == before
            able = radio.capabilities
            wanted_db = before.tx_gain_db - 0.1
            if able.transmit and wanted_db > able.tx_gain_range_db[0]:
                radio.set_gains(tx_gain_db=wanted_db)
                assert wanted_db - 3.01 <= radio.tuning.tx_gain_db <= wanted_db, (
                    f"{radio.name} must round down"
                )

    def test_a_gain_out_of_range_is_refused(self, radios):
        for radio in radios:
            before = radio.tuning
            with pytest.raises(InputError, match=radio.name):
                radio.set_gains(rx_gain_db=radio.capabilities.rx_gain_range_db[1] + 20)
            assert radio.tuning == before

    def test_what_it_cannot_do_is_refused(self, radios):
        for radio in radios:
            able = radio.capabilities
            with pytest.raises(InputError, match=radio.name):
                radio.start_cyclic(tone(FIRST) * (np.nan if able.cyclic and able.transmit else 1))
            with pytest.raises(InputError, match=radio.name):
                radio.send_at(tone(FIRST) * (np.nan if able.timed and able.transmit else 1), 0)
            if not able.timed:
                for call in (radio.now, lambda radio=radio: radio.arm_capture(COUNT, 0)):
                    with pytest.raises(InputError, match=radio.name):
                        call()

    def test_a_capture_holds_what_is_on_the_air_now(self, links):
        """No old buffer, no mirrored spectrum, and a new cyclic buffer takes the place of the old
        one.
        """
        for link in links:
            link.sender.start_cyclic(tone(FIRST))
            first, absent = link.levels_db(FIRST, SECOND)
            link.sender.start_cyclic(tone(SECOND))
            old, second = link.levels_db(FIRST, SECOND)
            link.sender.silence()
            (after,) = link.levels_db(SECOND)
            assert min(first - old, second - absent, second - after) > CLEAR_DB, f"{link}"

    def test_samples_of_any_type_and_layout_are_sent_alike(self, links):
        for link in links:
            plain_db = link.level_db()
            link.sender.start_cyclic(tone(FIRST).astype(np.complex128).repeat(2)[::2])
            assert np.median([link.levels_db(FIRST) for _ in range(3)]) == pytest.approx(
                plain_db, abs=1.5
            ), f"{link}"
            link.sender.silence()

    def test_energy_follows_the_amplitude_and_both_gains(self, links):
        """AGC, or scaling a buffer to its peak, would hide the very thing that is being sent."""
        for link in links:
            full_db = link.level_db()
            assert link.level_db(0.125) - full_db == pytest.approx(-6, abs=1.5), (
                f"{link}: amplitude"
            )
            for radio, key in ((link.sender, "tx_gain"), (link.listener, "rx_gain")):
                before_db = getattr(radio.tuning, f"{key}_db")
                radio.set_gains(
                    **{
                        f"{key}_db": max(
                            before_db - 6, getattr(radio.capabilities, f"{key}_range_db")[0]
                        )
                    }
                )
                change_db = getattr(radio.tuning, f"{key}_db") - before_db
                assert link.level_db() - full_db == pytest.approx(change_db, abs=2), (
                    f"{link}: {key}"
                )
                radio.set_gains(**{f"{key}_db": before_db})

    def test_a_trim_lowers_both_carriers_and_replaces_the_last(self, bench, links):
        bins = 100
        ppm = min(bins / COUNT * bench.rate_hz / bench.frequency_hz * 1e6, 200)
        bins = ppm * 1e-6 * bench.frequency_hz / bench.rate_hz * COUNT
        for link in links:
            for radio, sign in ((link.sender, -1), (link.listener, 1)):
                radio.set_carrier_trim(ppm / 2)
                radio.set_carrier_trim(ppm)
                assert radio.tuning.carrier_trim_ppm == ppm
                assert link.find_shift() - link.shift == pytest.approx(
                    sign * bins, abs=3 + bins / 10
                ), f"{link}"
                radio.set_carrier_trim(0.0)

    def test_a_clock_goes_forward_in_whole_ticks(self, radios):
        for radio in radios:
            if radio.capabilities.timed:
                before = radio.now()
                good_capture(radio)
                assert type(before) is int
                assert radio.now() - before >= COUNT - 1, radio.name

    def test_bursts_keep_to_their_ticks(self, bench, radios):
        for link in ring(radios, lambda able: able.timed):
            if link.listener.capabilities.timed:
                (sent, came) = link.timed_burst()
                (sent_later, came_later) = link.timed_burst()
                slack = 12 + 200e-6 * (sent_later - sent)  # oscillators differ
                assert came_later - came == pytest.approx(sent_later - sent, abs=slack), f"{link}"
                if bench.sync == "shared":
                    assert abs(came - sent) < 200, f"{link}: the clocks are not the same"

    def test_a_missed_deadline_is_reported_and_passes(self, radios):
        for radio in radios:
            if radio.capabilities.timed:
                good_capture(radio)
                radio.arm_capture(COUNT, radio.now() - 1000)
                assert radio.finish_capture().fault is Loss.LATE, radio.name
                if radio.capabilities.transmit:
                    radio.send_at(tone(FIRST), radio.now() - 1000)
                    assert radio.finish_send() is Loss.LATE, radio.name
        for link in ring(radios, lambda able: able.timed):
            if link.listener.capabilities.timed:
                link.timed_burst()

    def test_closing_silences_and_it_opens_again(self, bench, radios, links):
        for radio in radios:
            link = next((link for link in links if link.sender is radio), None)
            tuning = radio.tuning
            try:
                if link:
                    radio.start_cyclic(tone(FIRST))
                    (sending_db,) = link.levels_db(FIRST)
                began = time.monotonic()
                radio.close()
                radio.close()
                assert time.monotonic() - began < bench.timeout_s
                with pytest.raises(RadioError):
                    radio.capture(COUNT)
                assert not link or sending_db - link.levels_db(FIRST)[0] > CLEAR_DB, (
                    f"{radio.name} is still sending"
                )
            finally:
                radio.open()
            assert radio.tuning == tuning
            assert not link or sending_db - link.levels_db(FIRST)[0] > CLEAR_DB, (
                f"{radio.name} sends once it is open"
            )
            assert not link or link.level_db() == pytest.approx(sending_db, abs=2), f"{link}"
        if bench.sync == "shared" and (
            timed := [radio for radio in radios if radio.capabilities.timed]
        ):
            timed[0].share_time(timed[1:])
