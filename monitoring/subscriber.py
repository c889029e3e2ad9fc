"""A released import path, kept for the programs that use it."""

from monitoring.feed.subscriber import FeedError, Subscriber

__all__ = ["FeedError", "Subscriber"]
