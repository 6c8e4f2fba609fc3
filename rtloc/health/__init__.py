"""Faults of the channels and of the configuration, as the audio shows them."""
