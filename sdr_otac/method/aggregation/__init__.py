"""Aggregators: how one listener gets the mean of what all senders hold."""
