"""The notices that a key was accepted, and then not used or not used in full."""

from collections.abc import Sequence

from sdr_otac.support.notices import Notice, Severity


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


def short_batches(key: str, batch_size: int | None, rows_by_agent: Sequence[int]) -> list[Notice]:
    """An agent may have fewer rows than a batch."""
    if batch_size is None or batch_size <= min(rows_by_agent):
        return []
    if batch_size > max(rows_by_agent):
        reason = f"no agent has more than {max(rows_by_agent):,} training rows, so each takes all"
        return [unused_key(key, reason)]
    text = (
        f"{key} is {batch_size:,}, and agents with fewer rows take all that they "
        f"have: as few as {min(rows_by_agent):,}."
    )
    return [Notice(text, subject="short batches", severity=Severity.NOTE)]
