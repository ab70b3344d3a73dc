"""Rows follow the radios in whatever order a user lists them."""

from itertools import permutations

import numpy as np

import sdr_otac as otac

SNR = 1e4
SYMBOLS = 10**6
#: Listener by sender. Any two links to radios 3 to 5 differ by over 5 %.
GAINS = np.arange(1.0, 37.0).reshape(6, 6) ** 2 * (1 - np.eye(6))


def test_raw_energies_follow_every_order_of_three_senders_and_three_listeners():
    """It takes three, since an order of two is its own inverse."""
    keys = {
        "channel.snr_db": 10 * np.log10(SNR),
        "channel.gains": GAINS.tolist(),
        "frame.symbols_per_slot": SYMBOLS,
    }
    own_slots = np.eye(3)
    with otac.open_air(overrides=keys) as air:
        for senders in permutations([0, 1, 2]):
            for listeners in permutations([3, 4, 5]):
                heard = air.exchange(own_slots, senders=senders, listeners=listeners)
                expected = SNR * GAINS[np.ix_(listeners, senders)] + 1
                # An energy deviates by 1/√SYMBOLS of its mean, and five times that is allowed.
                np.testing.assert_allclose(heard.energies, expected, rtol=5 / np.sqrt(SYMBOLS))
