"""Tells talk from other sounds, with the voice activity detector of Silero."""
