"""Studies: the same day planned in several ways, each judged in the planner's own model and on the plant."""
