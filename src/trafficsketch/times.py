"""Moments as people write them. Inside, they are nanoseconds since the Unix epoch."""

import re
from datetime import datetime, time, timedelta
from typing import NamedTuple

from trafficsketch.errors import UsageError
from trafficsketch.units import MICROSECOND, SECOND, parse_duration

LATEST = 1 << 62  # in 2116, as in the core

# 23:00 to 01:00 runs past midnight, but 03:15 to 03:10 is a mistake.
_LEAST_STEP_BACK = 4 * 3600 * SECOND
_DAYS = {"d": 86_400 * SECOND, "w": 7 * 86_400 * SECOND}


class Period(NamedTuple):
    """The time that a question asks about. An answer says what it really covers."""

    start: int = 0
    end: int = LATEST

    def up_to(self, now: int) -> "Period":
        """Ends a period that has only a start at the present.

        Without that, it would include what a wrong clock has put into the history's future.
        """
        has_only_start = self.start > 0 and self.end == LATEST
        return Period(self.start, now) if has_only_start and self.start < now else self


def parse_period(start: str | None, end: str | None, now: int, first: int | None = None) -> Period:
    """Reads --from and --to, either of which may be absent.

    A time of day, such as 03:12, means the latest such moment. With `first`, the time at which a
    file begins, it is on that day instead. As an end, it is the next such moment after the start.
    """
    begins = 0 if start is None else _parse_time(start, now, first)
    if end is None:
        ends = LATEST
    elif start is not None and _is_time_of_day(end):
        ends = _time_of_day(end, on_day_of=begins)
        if ends <= begins - _LEAST_STEP_BACK:
            ends = _time_of_day(end, on_day_of=begins, days_later=1)
    else:
        ends = _parse_time(end, now, first)
    if ends <= begins:
        raise UsageError(
            f"The stretch would end at {format_time(ends)}, which is not after its start at "
            f"{format_time(begins)}. Give the earlier time first."
        )
    return Period(begins, ends)


def format_time(moment: int) -> str:
    """Gives the likes of 2026-03-01 03:12:00, in local time."""
    return f"{_local(moment):%Y-%m-%d %H:%M:%S}"


def _parse_time(text: str, now: int, first: int | None) -> int:
    try:
        return min(max(0, _parse_any_time(text.strip(), now, first)), LATEST)
    except (ValueError, OverflowError, OSError):
        raise _no_time(text) from None


def _no_time(text: str) -> UsageError:
    return UsageError(
        f"{text!r} is no time. Write it like -2h, -7d, 03:12, '2026-03-01 03:12' or "
        "2026-03-01T03:12:00Z."
    )


def _parse_any_time(text: str, now: int, first: int | None) -> int:
    if text.lower() == "now":
        return now
    if match := re.fullmatch(r"-([0-9]{1,6}(?:\.[0-9]{1,6})?)([dw])", text):
        return now - round(float(match[1]) * _DAYS[match[2]])
    if re.fullmatch(r"-.*[a-z]", text):
        return now - parse_duration(text[1:])
    if re.fullmatch(r"0|[0-9]{9,10}(\.[0-9]{1,9})?", text):  # Unix time, as the JSON gives it
        return parse_duration(text)
    if _is_time_of_day(text):
        moment = _time_of_day(text, on_day_of=now if first is None else first)
        is_to_come = first is None and moment > now
        return _time_of_day(text, on_day_of=now, days_later=-1) if is_to_come else moment
    # In a URL, the + of an offset may have become a space.
    text = re.sub(r"(?<=:[0-9]{2})((?:\.[0-9]+)?) (?=[0-9]{2}:[0-9]{2}$)", r"\1+", text)
    if not re.match(r"[0-9]{4}-", text):
        raise ValueError
    return _nanoseconds(datetime.fromisoformat(text.upper()))


def _is_time_of_day(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,2}(:[0-9]{2}){1,2}", text.strip()))


def _time_of_day(text: str, on_day_of: int, days_later: int = 0) -> int:
    numbers = [int(part) for part in text.split(":")]
    hour, minute, second = numbers if len(numbers) == 3 else (*numbers, 0)
    day = _local(on_day_of).date() + timedelta(days_later)
    try:
        return _nanoseconds(datetime.combine(day, time(hour, minute, second)))
    except ValueError:
        raise _no_time(text) from None


def _local(moment: int) -> datetime:
    return datetime.fromtimestamp(moment // SECOND)


def _nanoseconds(moment: datetime) -> int:
    whole_seconds = int(moment.replace(microsecond=0).timestamp())
    return whole_seconds * SECOND + moment.microsecond * MICROSECOND
