"""What the audio says of the configuration."""
