"""A case's limits, and what is made of a frame that passes one: violations, alarms and verdicts."""
