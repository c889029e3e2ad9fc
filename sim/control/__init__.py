"""What a controller is, and what it can move."""
