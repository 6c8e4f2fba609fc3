"""From correlation curves to the delays of direct sounds, each with a confidence."""
