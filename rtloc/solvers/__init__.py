"""From delays to places, for any array. The level triangle is left to `rtloc.paper`."""
