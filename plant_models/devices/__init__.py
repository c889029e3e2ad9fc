"""The physics of each kind of device."""
