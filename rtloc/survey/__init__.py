"""Finds the microphones' places from sounds, by a survey or from known spots."""
