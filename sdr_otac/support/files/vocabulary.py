"""What other tools and papers call our keys.

The words are those of pyadi-iio, UHD, SoapySDR, GNU Radio and federated-learning frameworks.
"""

_OTHER_WORDS = {
    "address": (
        "uri url ip ip_address addr args device_args dev_args device_addr dev_addr serial context"
    ),
    "frequency_hz": (
        "freq frequency fc lo rx_lo tx_lo rx_freq tx_freq center_freq centre_freq center_frequency "
        "centre_frequency carrier carrier_hz carrier_freq carrier_frequency"
    ),
    "rate_hz": (
        "rate fs sample_rate samp_rate samplerate sampling_rate sample_rate_hz rx_rate tx_rate "
        "sampling_frequency"
    ),
    "rx_gain_db": "gain gain_db rx_gain rx_hardwaregain rx_hardwaregain_chan0",
    "tx_gain_db": "gain gain_db tx_gain tx_hardwaregain tx_hardwaregain_chan0 tx_power tx_power_db",
    "driver": "type device backend",
    "receive_only": "rx_only listen_only",
    "radios": "radio devices sdrs",
    "options.rx_antenna": "antenna ant rx_ant rx_antenna",
    "options.tx_antenna": "tx_ant tx_antenna",
    "options.channel": "chan channel channels rx_enabled_channels tx_enabled_channels",
    "options.clock_source": "ref clock clock_source",
    "options.time_source": "pps time_source",
    "options.lo_offset_hz": "lo_offset lo_off lo_offset_hz",
    "agents": (
        "nodes users clients devices num_agents n_agents num_nodes num_users num_clients "
        "num_devices"
    ),
    "iterations": "rounds steps epochs num_rounds n_rounds max_iter n_iter num_iterations",
    "runs": "trials repeats repetitions num_runs n_runs num_trials",
    "seed": "random_seed random_state rng_seed",
    "scheme": "algorithm method strategy",
}


def our_keys(word: str) -> list[str]:
    """The keys that `word` may stand for.

    >>> our_keys("uri"), our_keys("Gain")
    (['address'], ['rx_gain_db', 'tx_gain_db'])
    """
    word = word.lower().replace("-", "_")
    return [key for key, others in _OTHER_WORDS.items() if word in others.split()]
