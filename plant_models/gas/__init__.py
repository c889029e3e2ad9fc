"""Transient flow of gas blends in a pipe network."""
