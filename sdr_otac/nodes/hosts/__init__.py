"""Radios on several computers, each worked by a process of its own, which Dask starts and keeps
alive.

    client: `cluster.Remote` ── scheduler ── worker: `supervisor` ── pipe ── the radio's process: `child`

Without a scheduler the client is its own supervisor.
"""
