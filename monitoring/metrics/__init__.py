"""A run's Prometheus metrics."""

from monitoring.metrics.server import Metrics

__all__ = ["Metrics"]
