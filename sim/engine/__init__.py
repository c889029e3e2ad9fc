"""One step after another: disturbance, policy, plant, frame and limit checks. It has no clock and no files."""
