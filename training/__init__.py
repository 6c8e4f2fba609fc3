"""Renders varied rooms and fits the search's model to them: `make train`."""
