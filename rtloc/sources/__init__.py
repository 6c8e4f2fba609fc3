"""Gives each fix to a source, once. Tracks, events, the leader and zones are views of a source."""
