"""Sounds that another program, or a person, has marked in a recording."""
