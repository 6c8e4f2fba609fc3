"""Beyond the level triangle: uneven heights, lines, more microphones, and small boards."""
