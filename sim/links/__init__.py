"""Links to controllers outside the process."""
