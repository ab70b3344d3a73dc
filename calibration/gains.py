"""Choosing gains: no more power than is useful, room for all to send at once, and links that are reciprocal."""

import numpy as np

from calibration import comb
from calibration.estimates import from_differences, to_db
from calibration.rig import CLIP_LEVEL, Rig, peak
from calibration.survey import Survey
from sdr_otac.arrays import Floats

#: How far under full scale a listener's mean power stays while all others send at peak power.
HEADROOM_DB = 18.0
#: A sender is turned down until its weakest link has this SNR.
USEFUL_SNR_DB = 30.0
#: No radio is trimmed further from the median. A greater imbalance is a fault, and trimming it would deafen the radio.
MOST_TRIM_DB = 12.0

_FOREIGN_PEAK = 0.5
_SEARCH_STEP_DB = 15.0
#: Under this floor a receiver that hears nothing may be limited by its converter, and is turned up.
_LOW_FLOOR_DB = -45.0
_SETTLED_DB = 2.0
_FINE_STEP_DB = 0.25


class Gains:
    """The gains of a rig whose waveforms send at most the mean power `drive`.

    Attributes:
        tx_limits_db: (radios, 2) the range still allowed. It starts at the ceiling, and only ever narrows.
        rx_trim_db: (radios,) by how much `make_reciprocal` has moved each receive gain.
    """

    def __init__(self, rig: Rig, drive: float) -> None:
        self._rig = rig
        self._drive = drive
        self.tx_limits_db = np.array([radio.capabilities.tx_gain_range_db for radio in rig.radios], float)
        self._rx_limits_db = np.array([radio.capabilities.rx_gain_range_db for radio in rig.radios], float)
        self.rx_trim_db = np.zeros(len(rig.radios))
        for k in rig.senders:
            if (ceiling_db := rig.radios[k].max_tx_gain_db) is not None:
                self.limit_tx(k, ceiling_db)

    def limit_tx(self, radio: int, most_db: float) -> None:
        self.tx_limits_db[radio, 1] = np.clip(most_db, *self.tx_limits_db[radio])

    def set_tx(self, gains_db: Floats) -> None:
        for k in self._rig.senders:
            self._rig.radios[k].set_gains(tx_gain_db=float(np.clip(gains_db[k], *self.tx_limits_db[k])))

    def set_rx(self, gains_db: Floats) -> None:
        for radio, gain_db, limits_db in zip(self._rig.radios, gains_db, self._rx_limits_db, strict=True):
            radio.set_gains(rx_gain_db=float(np.clip(gain_db, *limits_db)))

    def level(self, seen: Survey) -> bool:
        """Move every gain towards its aim, and tell whether all were close to it already."""
        rig = self._rig
        tx_db, rx_db = rig.tx_gains_db, rig.rx_gains_db
        if seen.clipped.any() or (seen.quiet.peak >= CLIP_LEVEL).any():
            self._back_off(seen)
            if np.any(rig.tx_gains_db != tx_db) or np.any(rig.rx_gains_db != rx_db):
                return False
        snr_db = np.where(seen.heard, seen.snr_db, -np.inf)
        np.fill_diagonal(snr_db, np.inf)
        self.set_tx(tx_db + np.minimum(USEFUL_SNR_DB - snr_db.min(axis=0), 2 * _SEARCH_STEP_DB))

        self._limit_rx(rx_db + to_db(_FOREIGN_PEAK**2) - to_db(seen.quiet.peak**2))
        room_db = self._room_db(seen, rig.tx_gains_db - tx_db)
        search_db = np.where(to_db(seen.quiet.floor) < _LOW_FLOOR_DB, _SEARCH_STEP_DB, 0)
        wanted_db = rx_db + np.minimum(room_db, np.where(seen.heard.any(axis=1), 2 * _SEARCH_STEP_DB, search_db))
        self._set_keeping_headroom(wanted_db, seen)
        return bool(np.abs([rig.tx_gains_db - tx_db, rig.rx_gains_db - rx_db]).max() <= _SETTLED_DB)

    def make_reciprocal(self, seen: Survey) -> None:
        """Give every radio the same ratio of receive to transmit gain, which makes each link equal to its way back.

        Receivers are trimmed, for that costs no SNR. Transmitters take what a receiver's steps are too coarse for.
        """
        rig = self._rig
        tx_db, rx_db = rig.tx_gains_db, rig.rx_gains_db
        paired = (~np.isnan(seen.asymmetry_db)).any(axis=1)
        room_db = np.minimum(self._room_db(seen, 0 * tx_db), self._rx_limits_db[:, 1] - rx_db)
        change_db = np.minimum(room_db, 0)
        if paired.any():
            weights = 10 ** (np.clip(np.nan_to_num(np.minimum(seen.snr_db, seen.snr_db.T)), -30, 0) / 10)
            excess_db = from_differences(seen.asymmetry_db, weights)[paired]
            excess_db = np.clip(excess_db - np.median(excess_db), -MOST_TRIM_DB, MOST_TRIM_DB)
            change_db[paired] = np.min(room_db[paired] + excess_db) - excess_db
        wanted_db = self._set_keeping_headroom(rx_db + change_db, seen)

        rounding_db = np.where(paired, rig.rx_gains_db - wanted_db, np.nan)
        if paired.any() and np.ptp(rounding_db[paired]) > _FINE_STEP_DB:
            before_db = rig.tx_gains_db
            # Radios round a transmit gain down, so half a step more gives the nearest.
            shift_db = np.nan_to_num(rounding_db - np.nanmax(rounding_db) + _FINE_STEP_DB / 2)
            self.set_tx(before_db + np.minimum(shift_db, 0))
            moved_db = rig.tx_gains_db - before_db
            self.set_rx(np.where(paired, wanted_db + moved_db + np.nanmax(rounding_db), wanted_db))
        self.rx_trim_db += np.where(paired, rig.rx_gains_db - rx_db, 0)

    def _room_db(self, seen: Survey, tx_change_db: Floats) -> Floats:
        """(radios,) by how much each receive gain could rise."""
        load = np.nan_to_num(seen.gain) @ 10 ** (tx_change_db / 10) * self._drive + seen.quiet.power
        return -HEADROOM_DB - to_db(load)

    def _set_keeping_headroom(self, rx_gains_db: Floats, seen: Survey) -> Floats:
        """Set these receive gains. If one is under its range, all senders go down and all listeners up instead."""
        rig = self._rig
        overloaded = np.nansum(seen.gain, axis=1) * self._drive > seen.quiet.power
        lack_db = np.max(self._rx_limits_db[:, 0] - rx_gains_db, where=overloaded, initial=0)
        if lack_db > 0:
            for k in rig.senders:
                self.limit_tx(k, rig.radios[k].tuning.tx_gain_db - lack_db)
            self.set_tx(rig.tx_gains_db)
        self.set_rx(rx_gains_db + lack_db)
        return rx_gains_db + lack_db

    def _limit_rx(self, most_db: Floats) -> None:
        self._rx_limits_db[:, 1] = np.clip(most_db, *self._rx_limits_db.T)

    def _back_off(self, seen: Survey) -> None:
        """Turn down the listeners that clipped, or their senders if they are at their least gain."""
        rig = self._rig
        rx_db = rig.rx_gains_db
        swamped = seen.quiet.peak >= CLIP_LEVEL
        at_least = rx_db <= self._rx_limits_db[:, 0] + 1e-6
        for k in np.flatnonzero(seen.clipped[at_least & ~swamped].any(axis=0)):
            self.limit_tx(int(k), rig.radios[k].tuning.tx_gain_db - _SEARCH_STEP_DB)
        self._limit_rx(np.where(swamped, rx_db + to_db(_FOREIGN_PEAK**2), np.inf))
        self.set_tx(rig.tx_gains_db)
        self.set_rx(rx_db - _SEARCH_STEP_DB * (swamped | seen.clipped.any(axis=1)))


def peak_headroom_db(rig: Rig, drive: float) -> Floats:
    """(radios,) how far under full scale each radio's peaks stay while all the others send at the power `drive`."""
    probes = {k: comb.make_comb(k % 64).samples * np.float32(np.sqrt(drive / comb.POWER)) for k in rig.senders}
    headroom_db = np.full(len(rig.radios), np.nan)
    for listener in rig.everyone:
        for samples in rig.hear({k: probe for k, probe in probes.items() if k != listener}, [listener]).values():
            headroom_db[listener] = -to_db(peak(samples) ** 2)
    return headroom_db
