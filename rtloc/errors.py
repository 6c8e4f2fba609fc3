"""What rtloc raises."""


class RtlocError(Exception):
    """The root of rtloc's errors. The text is one line that names the cause and the cure."""


class InputError(RtlocError, ValueError):
    """A mistake in a call, a configuration or an input file."""
