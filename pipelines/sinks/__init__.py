"""Where messages and audio go."""
