"""When a survey was shot."""

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath

from tl4d_cli.errors import UsageError

ISO_DATE = r"(19[5-9]\d|2[01]\d\d)(?:-(\d\d)(?:-(\d\d))?)?"


@dataclass(frozen=True)
class SurveyDate:
    """A day, a month or a year."""

    text: str
    first: date
    last: date

    @classmethod
    def parse(cls, text: str) -> "SurveyDate | None":
        if found := re.fullmatch(ISO_DATE + r"(?:[T ]00:00(?::00)?)?", text.strip()):
            year, month, day = int(found[1]), found[2], found[3]
            with suppress(ValueError):
                last_month = int(month or 12)
                last = date(year, last_month, int(day or calendar.monthrange(year, last_month)[1]))
                return cls(text.strip()[:10], date(year, int(month or 1), int(day or 1)), last)
        return None

    @classmethod
    def given(cls, text: str | int | date | None, flag: str = "--survey-date") -> "SurveyDate | None":
        if text is not None and cls.parse(str(text)) is None:
            raise UsageError(f"{flag} {text}: write a date as 2026-06-30, 2026-06 or 2026.")
        return cls.parse(str(text))

    @classmethod
    def in_name(cls, name: str) -> "SurveyDate | None":
        """The one date in a file's name, if it has just one."""
        found = [match[0] for match in re.finditer(rf"(?<!\d){ISO_DATE}(?!\d)", PurePath(name).name)]
        return cls.parse(found[0]) if len(found) == 1 else None

    @property
    def years(self) -> tuple[float, float]:
        """Its start and its end."""
        return _year_of(self.first, 0), _year_of(self.last, 1)

    @property
    def year(self) -> float:
        return sum(self.years) / 2


def _year_of(day: date, share: float) -> float:
    return day.year + (day.timetuple().tm_yday - 1 + share) / (365 + calendar.isleap(day.year))
