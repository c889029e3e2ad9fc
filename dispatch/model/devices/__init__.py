"""The decisions, limits and costs of each kind of device.

A self-contained kind is a module here with a function `contribute(program, day) -> Contribution`, as `hubs.py` is.
"""
