"""The physical plant: gas network, AC grid and devices."""
