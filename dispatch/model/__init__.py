"""The day-ahead model: Liu et al.'s schedule, reserves and affine policy as one smooth programme.

`day_ahead.py` lists its parts. Each folder imports only from those before it: core, grid, devices, gas.
"""
