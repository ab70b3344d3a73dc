"""Radios on several computers, each in a process of its own that Dask starts and keeps alive.

    client               worker             the radio's process
    `cluster.Remote` ─── `supervisor` ───── `child`
                 scheduler             pipe

Without a scheduler the client is its own supervisor.
"""
