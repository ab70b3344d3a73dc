"""The simulated air: the multiple-access channel, flawed radios and device emulators."""
