"""The message format, its making, and its reading over ZeroMQ."""
