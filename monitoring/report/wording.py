"""Numbers, times and durations as a reader wants them."""

from math import floor, isfinite, log10

from monitoring.frames import RunInfo

DAY_S = 86_400
_NO_BREAK = "\u00a0"


def number(value: float, unit: str = "", digits: int = 4) -> str:
    """To so many significant digits, but with every whole digit, at most four decimals and no exponent."""
    if not isfinite(value):
        return "no reading"
    decimals = min(max(digits - 1 - floor(log10(abs(value) or 1)), 0), 4)
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")
    if decimals:
        text = text.rstrip("0").rstrip(".")
    return f"{text}{_NO_BREAK}{unit}" if unit else text


def percent(fraction: float, digits: int = 3) -> str:
    return number(100 * fraction, "%", digits)


def count(how_many: int, noun: str) -> str:
    ending = "" if how_many == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{how_many:,} {noun}{ending}"


def duration(seconds: int) -> str:
    """In its two largest units, as in "2 h 5 min"."""
    parts: list[str] = []
    sizes_s = [("days", DAY_S)] if seconds >= 2 * DAY_S else []
    for unit, size_s in (*sizes_s, ("h", 3600), ("min", 60), ("s", 1)):
        whole, seconds = divmod(seconds, size_s)
        if whole or parts:
            parts.append(f"{whole}{_NO_BREAK}{unit}" if whole else "")
    return " ".join(filter(None, parts[:2])) or f"0{_NO_BREAK}s"


def clock_time(time_s: int, *, with_day: bool = False) -> str:
    """Time 0 is the midnight that starts day 1. Seconds are given only if there are any."""
    day, rest_s = divmod(time_s, DAY_S) if with_day else (0, time_s)
    text = f"{rest_s // 3600:02}:{rest_s // 60 % 60:02}" + (f":{rest_s % 60:02}" if rest_s % 60 else "")
    return f"day {day + 1}, {text}" if with_day else text


def unserved_values(info: RunInfo) -> str:
    """The values of the carriers that a run has, as in "10,000 per MWh of power, 1,000 per MWh of gas"."""
    kinds = {channel.kind for channel in info.channels}
    values = info.unserved_values
    carriers = (
        ("bus", "power", values.power_per_mwh),
        ("node", "gas", values.gas_per_mwh),
        ("hub", "heat", values.heat_per_mwh),
    )
    return ", ".join(f"{value:,.10g} per MWh of {carrier}" for kind, carrier, value in carriers if kind in kinds)


def stock_sentence(a: str, b: str, change_mwh: float | None) -> str:
    """What costs leave out: the energy that `b` has in stores and pipes at the end, less that of `a`."""
    if change_mwh is None:
        return "Costs leave out the energy left in stores and pipes, whose difference is unknown."
    amount = number(abs(change_mwh), "MWh", 3)
    if amount == number(0, "MWh", 3):
        return f"{b} ends with as much energy in stores and pipes as {a}."
    more = "more" if change_mwh > 0 else "less"
    return f"{b} ends with {amount} {more} in stores and pipes than {a}, which the costs leave out."
