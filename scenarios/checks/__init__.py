"""Checks of a case beyond its single values, and the wording of what they find."""
