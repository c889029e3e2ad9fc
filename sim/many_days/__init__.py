"""Many independent days, each reduced to a small record: ensembles of random days, and backtests of real ones."""
