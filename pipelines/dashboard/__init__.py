"""A live map in the browser."""
