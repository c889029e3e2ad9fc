"""A predictive safety filter: it sees a violation coming, and changes set-points to avert it."""
