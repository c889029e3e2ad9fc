"""A run's live feed over ZeroMQ: its publisher, its subscribers, its messages and its keys."""

from monitoring.feed.publisher import Publisher

__all__ = ["Publisher"]
