"""Where blocks of audio come from."""
