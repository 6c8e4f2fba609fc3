"""How audio enters the node."""
