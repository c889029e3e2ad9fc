"""Readers of other tools' network files."""

from scenarios.importers.choice import read_gas_network

__all__ = ["read_gas_network"]
