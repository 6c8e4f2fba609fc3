"""`rtloc survey`: an array, or several boards, find their own places from snaps and claps."""
