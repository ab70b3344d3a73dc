"""Reaching a Dask scheduler, for studies and for nodes."""

from typing import Any

from sdr_otac.support.errors import InputError, RunError

#: How long a scheduler may take to answer.
CONNECT_S = 10


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`. Close it after use."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("A scheduler needs an address, such as tcp://127.0.0.1:8786.")
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"{address!r} is not a scheduler's address, such as tcp://127.0.0.1:8786: {error}"
        ) from None
    except OSError:
        raise RunError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler --host "
            "ADDRESS`, on a network that you trust: whoever reaches it can run code on its "
            "workers."
        ) from None
