"""What a node weighed at one moment, and why it kept or dropped each hypothesis."""
