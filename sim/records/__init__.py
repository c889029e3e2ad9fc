"""What a run's folder keeps so that the run can be replayed and resumed."""
