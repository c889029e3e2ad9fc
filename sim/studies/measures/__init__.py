"""The ways in which a study judges each variant's plan. `base` gives the form that they share."""
