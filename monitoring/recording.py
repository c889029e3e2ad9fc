"""A released import path, kept for the programs that use it."""

from monitoring.records.recording import Recording

__all__ = ["Recording"]
