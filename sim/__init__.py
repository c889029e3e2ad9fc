"""The simulation loop and the jobs built on it."""
