"""Where the microphones are, where the source can be, and what is measured between them."""
