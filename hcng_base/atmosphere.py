"""The air outside the pipes, which gauge pressures are measured against and leaks blow into."""

ATMOSPHERE_BAR = 1.01325


def atmosphere_bar(height_m: float) -> float:
    """The standard atmosphere's pressure at a height above the sea."""
    return ATMOSPHERE_BAR * max(1 - 0.0065 * height_m / 288.15, 0.0) ** 5.255
