"""Durations, sizes, rates and shares as people write them. Inside, times are nanoseconds."""

import re
from collections.abc import Callable

MICROSECOND = 1000
MILLISECOND = 1000 * MICROSECOND
SECOND = 1000 * MILLISECOND
MEBIBYTE = 1 << 20

# The units that durations are written in, the largest first.
_DURATIONS = {"h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND, "ms": MILLISECOND}
_ACCEPTED_DURATIONS = _DURATIONS | {"": SECOND, "sec": SECOND, "min": 60 * SECOND}
_ACCEPTED_SIZES = {
    "": 1,
    "b": 1,
    "kb": 10**3,
    "mb": 10**6,
    "gb": 10**9,
    "kib": 1 << 10,
    "mib": MEBIBYTE,
    "gib": 1 << 30,
}
_RATE_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_MAX_RATE = 10**15
_AMOUNT_PREFIXES = ("", "k", "M", "G", "T", "P", "E")
_ROUNDS_TO_A_THOUSAND = 999.5

_QUANTITY = r"(?P<number>\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})\s*(?P<unit>[a-z]*)"


def divide_up(dividend: int, divisor: int) -> int:
    """Divides and rounds up, in integers, since a float cannot hold a time in nanoseconds."""
    return -(-dividend // divisor)


def round_up(value: int, unit: int) -> int:
    """Gives the smallest multiple of the unit that is at least the value."""
    return divide_up(value, unit) * unit


def _parse_quantity(text: str, units: dict[str, int]) -> int | None:
    """Multiplies a number by its unit and rounds it, in integers so that no digit is lost."""
    match = re.fullmatch(_QUANTITY, text.strip().lower())
    if not match or match["unit"] not in units:
        return None
    whole, _, decimals = match["number"].partition(".")
    numerator = int(whole + decimals) * units[match["unit"]]
    denominator: int = 10 ** len(decimals)
    return (numerator + denominator // 2) // denominator


def parse_duration(text: str) -> int:
    """Gives nanoseconds. A number without a unit is in seconds."""
    duration = _parse_quantity(text, _ACCEPTED_DURATIONS)
    if duration is None:
        raise ValueError(f"{text!r} is not a duration. Write it like 500ms, 10s or 1m")
    return duration


def format_duration(duration: int) -> str:
    """Writes it in the largest unit that divides it, or else in seconds."""
    for name, unit in _DURATIONS.items():
        if duration >= unit and duration % unit == 0:
            return f"{duration // unit}{name}"
    return f"{duration / SECOND:g}s"


def format_roughly(duration: int) -> str:
    """Writes it with three digits at most, as in "1.5 s" or "12 min"."""
    seconds = duration / SECOND
    milliseconds = round(duration / MILLISECOND, 3)
    if milliseconds < _ROUNDS_TO_A_THOUSAND:
        return f"{milliseconds:.3g} ms"
    for name, unit in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit:
            rounded = float(f"{seconds / unit:.3g}")  # so that 1,000 days get no exponent
            return f"{rounded:g} {name}"
    return f"{seconds:.3g} s"


def format_amount(value: float, unit: str, rounded: Callable[[float], int] = round) -> str:
    """Gives three digits, as in "20.0 kB/s". Rounded with math.floor, a lower bound stays one."""
    power = 0
    while value >= _ROUNDS_TO_A_THOUSAND and power < len(_AMOUNT_PREFIXES) - 1:
        value /= 1000
        power += 1
    decimals = _decimals_for(value)
    scale = 10**decimals
    return f"{rounded(value * scale) / scale:.{decimals}f} {_AMOUNT_PREFIXES[power]}{unit}"


def _decimals_for(value: float) -> int:
    if round(value, 1) >= 100 or value == 0:
        return 0
    return 1 if round(value, 2) >= 10 else 2


def parse_size(text: str) -> int:
    """Gives bytes."""
    size = _parse_quantity(text, _ACCEPTED_SIZES)
    if size is None:
        raise ValueError(f"{text!r} is not a size. Write it like 16MiB or 500MB")
    return size


def _parse_rate(text: str, units: str) -> int | None:
    """`units` is a pattern for the ways to write the unit, which may also be left out."""
    rate = _parse_quantity(re.sub(f"({units})$", "", text.strip()), _RATE_PREFIXES)
    return rate if rate is not None and 0 < rate <= _MAX_RATE else None


def parse_bit_rate(text: str) -> int:
    """Gives bits a second. `MB` and `MBps` are refused, since they may mean bytes."""
    rate = _parse_rate(text, units="bit/s|bit|bps|b/s")
    if rate is None:
        raise ValueError(
            f"{text!r} is not a number of bits a second from 1 to 1000T. Write it like 500M or 2.5G"
        )
    return rate


def parse_packet_rate(text: str) -> int:
    """Gives packets a second."""
    rate = _parse_rate(text, units="pkt/s|pps")
    if rate is None:
        raise ValueError(
            f"{text!r} is not a number of packets a second above 0. Write it like 500 or 20k"
        )
    return rate


def parse_share(text: str) -> float:
    """Reads a fraction or a percentage."""
    number = text.strip()
    if number.endswith("%"):
        # With an exponent, 0.7% is the same float as 0.007. Divided by 100, it would not be.
        number = number.removesuffix("%").strip() + "e-2"
    try:
        share = float(number)
    except ValueError:
        share = 0.0
    if not 0 < share <= 1:
        raise ValueError(f"{text!r} is not a share above 0 and up to 1. Write it like 0.01 or 1%")
    return share
