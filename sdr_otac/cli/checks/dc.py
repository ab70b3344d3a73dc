"""The released path of `sdr_otac.bench.dc`."""

from sdr_otac.bench.dc import LARGE_DC, dc_share, describe_dc

__all__ = ["LARGE_DC", "dc_share", "describe_dc"]
