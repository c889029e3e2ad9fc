"""A day's forecast of renewable output, and how its errors behave: as the case assumes, or as a history shows."""
