"""Making a plan, trying it on the plant, and tightening it until it holds there."""
