"""The command line. Commands import their work late, so that help comes at once."""
