"""Positions from the messages of several nodes."""
