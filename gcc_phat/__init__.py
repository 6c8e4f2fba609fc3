"""Time delays between channels, by GCC-PHAT. Only the names in `__all__` are public."""

from gcc_phat.pair import Delay, delay

__all__ = ["Delay", "delay"]
