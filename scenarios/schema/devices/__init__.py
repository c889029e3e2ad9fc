"""Each kind of device: its keys in a case file, and its declaration."""
