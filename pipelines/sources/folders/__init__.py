"""Which of a recorder's files belong together, and in what order."""
