"""Writing a run's frames, violations and summary to its folder, and reading them back."""
