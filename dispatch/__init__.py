"""The day-ahead planner and the affine policy that it yields."""
