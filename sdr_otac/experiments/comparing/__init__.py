"""`sdr-otac compare`: the MSE of aggregators against SNR, senders, antennas and phase error."""
