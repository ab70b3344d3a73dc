"""What calibration should find, worked out from the simulator's hidden values."""

import numpy as np

from sim_backend.air.radio import NOMINAL_RX_GAIN_DB
from sim_backend.air.settings import read_air
from sim_backend.air.truth import draw_links, draw_radios


def hidden(profile, name):
    """(radios,) one hidden value of each radio."""
    radios = draw_radios(read_air(profile.air), len(profile.radios), profile.rate_hz)
    return np.array([getattr(radio, name) for radio in radios])


def measured(profile, name):
    """(radios,) one value of each radio's profile, with NaN for those that are absent."""
    return np.array([getattr(radio, name) for radio in profile.radios], float)


def spread(errors):
    """The largest error between any two radios: only differences between radios can be measured."""
    return np.nanmax(errors) - np.nanmin(errors)


def rx_gains_db(profile):
    """(radios,) from nominal."""
    return measured(profile, "rx_gain_db") - NOMINAL_RX_GAIN_DB + hidden(profile, "rx_gain_db")


def true_links_db(profile, nominal_tx_gains_db=0.0):
    """[listener, sender] at the profile's gains, over the middle 80 % of the band.

    NaN where there is no link.
    """
    links = draw_links(read_air(profile.air), len(profile.radios), profile.rate_hz)
    band_hz = np.linspace(-0.4, 0.4, 801) * profile.rate_hz

    def gain(paths):
        return np.mean(
            np.abs(
                sum(factor * np.exp(-2j * np.pi * band_hz * delay_s) for delay_s, factor in paths)
            )
            ** 2
        )

    tx_db = measured(profile, "tx_gain_db") - nominal_tx_gains_db + hidden(profile, "tx_gain_db")
    links_db = 10 * np.log10([[gain(paths) for paths in row] for row in links]) + np.add.outer(
        rx_gains_db(profile), tx_db
    )
    np.fill_diagonal(links_db, np.nan)
    return links_db


def errors(profile, nominal_tx_gains_db=0.0):
    """The worst errors of a profile: carriers in ppm, link gains in dB, and what is left of
    asymmetry in dB.
    """
    true_db = true_links_db(profile, nominal_tx_gains_db)
    found_db = 10 * np.log10(np.maximum(profile.link_gain, 1e-30))
    return (
        spread(measured(profile, "carrier_error_ppm") - hidden(profile, "carrier_ppm")),
        np.nanmax(np.abs(found_db - true_db)),
        np.nan_to_num(true_db - true_db.T).max(),
    )
