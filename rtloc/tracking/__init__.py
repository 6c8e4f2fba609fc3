"""From fixes to tracks."""
