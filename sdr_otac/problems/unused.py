"""The notices that a key was accepted, and then not used or not used in full."""

from sdr_otac.support.notices import Notice


def unused_key(key: str, reason: str) -> Notice:
    """A warning that names the key, and says why it was not used.

    >>> unused_key("data.decimal", "the file is netCDF")
    'data.decimal has no effect: the file is netCDF.'
    """
    return Notice(f"{key} has no effect: {reason}.", subject=f"unused key: {key}")


def other_share(key: str, asked: float, held_out: float) -> list[Notice]:
    """A warning if whole rows make the held-out share far from the one that `key` asks for."""
    # Near 1 it is the training share that suffers.
    ratios = (held_out / asked, (1 - held_out) / (1 - asked))
    factor = max(*ratios, 1 / min(ratios))
    if factor < 2:
        return []
    text = (
        f"{key} is {asked:g}, but the data has so few rows that a share of {held_out:.3g} was held "
        f"out. Give more rows, or another {key}."
    )
    return [Notice(text, subject=f"share not met: {key}", size=factor)]
