"""The node: blocks of audio in, messages out. It has no thread, clock or socket."""
