"""`python -m sdr_otac` is the `sdr-otac` command."""

from sdr_otac.cli.main import main

if __name__ == "__main__":
    main()
