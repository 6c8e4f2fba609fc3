"""Faults of the channels, as the audio shows them."""
