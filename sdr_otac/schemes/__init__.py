"""The built-in schemes. Each is an entry point of the group `sdr_otac.schemes`."""
