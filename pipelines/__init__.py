"""The outside world of rtloc. Its interface is the command line; nothing here is public."""
