"""What is behind the operator's console: a live session or a recorded run, and the server that shows it."""
