"""Checks that the topics, the offsets and the state still belong together."""
