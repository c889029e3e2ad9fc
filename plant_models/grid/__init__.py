"""AC power flow on a pandapower network."""
