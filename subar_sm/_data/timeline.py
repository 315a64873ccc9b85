"""What ``index=`` names: each row's unit and period, and from those its leads and lags.

Periods become whole numbers of *steps*. The years 1990, 1995 and 2005 are the steps 0, 1 and 3, so
2005 has no first lag. A step is the longest stretch of time that fits every period of the data.
"""

import datetime
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from subar_sm._data.arguments import as_list
from subar_sm._data.dtypes import is_numeric, plain
from subar_sm._data.frames import Frame
from subar_sm._data.labels import read_labels
from subar_sm._data.periods import read_periods, text_keys
from subar_sm._messages import DataWarning, listing, warn
from subar_sm._numerics.arrays import Floats, Ints

# Decimal periods such as 2001.083 may miss a whole number of steps by this share of a step.
_ROUNDED = 0.05
# Dates that count as months may wander by this many days, as the first Fridays of months do.
_DAYS_OF_SLACK = 7
_PARTS_OF_A_YEAR = {"h": 2, "s": 2, "t": 3, "q": 4}
_YEAR_AND_PART = re.compile(r"(?:1[89]|20)\d\d\d{1,4}")


@dataclass(frozen=True)
class Timeline:
    """`names` are the columns of the unit, if any, and last that of the period.

    `units` and `steps` have an entry for each row, which is -1 if its unit or period is missing.
    `periods` are the distinct labels, which new data is counted together with.
    """

    names: tuple[str, ...]
    units: Ints
    steps: Ints
    periods: "pd.Series[Any]"

    @classmethod
    def read(cls, index: Any, frame: Frame, known: "pd.Series[Any] | None" = None) -> "Timeline":
        names = tuple(as_list(index))
        if not names or not all(isinstance(name, str) for name in names):
            raise TypeError(
                "index names the unit and the period, or the period alone, as in "
                "index=['state', 'year']. Levels of the data's index count as columns."
            )
        units = np.zeros(len(frame), dtype=np.intp)
        is_present = np.ones(len(frame), dtype=bool)
        for name in names[:-1]:
            codes = read_labels(frame.column(name)).codes
            units = pd.factorize(units * (codes.max() + 2) + codes)[0]
            is_present &= codes >= 0
        column = frame.column(names[-1]).reset_index(drop=True).rename(names[-1])
        is_present &= read_labels(column).codes >= 0
        if not is_present.any():
            raise ValueError(f"index={list(names)} is missing in every row.")
        present = column[is_present]
        every = present if known is None else pd.concat([present, known])
        codes, labels = read_periods(every)
        steps = np.full(len(frame), -1)
        steps[is_present] = _steps_of(names[-1], labels, column.dtype)[codes[: len(present)]]
        timeline = cls(names, np.where(is_present, units, -1), steps, every.drop_duplicates())
        timeline._check_unique(frame)
        return timeline

    @property
    def is_series(self) -> bool:
        return bool(self.units.max() == self.units[self.units >= 0].min())

    @cached_property
    def _rows(self) -> "pd.Series[int]":
        """The position of each row that has a place, by its unit and step."""
        rows = np.flatnonzero(self.units >= 0)
        return pd.Series(rows, pd.MultiIndex.from_arrays([self.units[rows], self.steps[rows]]))

    def _check_unique(self, frame: Frame) -> None:
        repeated = self._rows[self._rows.index.duplicated()]
        if len(repeated):
            row = int(repeated.iloc[0])
            place = ", ".join(f"{name}={frame.column(name).iloc[row]}" for name in self.names)
            cure = "Name the unit too, as in index=['state', 'year'], or drop the repeats."
            if len(self.names) > 1:
                cure = "Drop or merge the repeats, or name a finer unit."
            raise ValueError(
                f"index={list(self.names)} must tell the rows apart, but {len(repeated)} row(s) "
                f"repeat an earlier one. The first is {place}. {cure}"
            )

    def lag(self, values: Any, periods: Any = 1) -> Any:
        """Each row's value `periods` earlier in its own unit. A list gives a column for each."""
        return self._for_each(values, periods, lambda column, k: self._shifted(column, -k))

    def lead(self, values: Any, periods: Any = 1) -> Any:
        return self._for_each(values, periods, self._shifted)

    def diff(self, values: Any, periods: Any = 1) -> Any:
        """values - lag(values, periods)."""
        return self._for_each(values, periods, lambda column, k: column - self._shifted(column, -k))

    def _for_each(self, values: Any, periods: Any, compute: Any) -> "pd.Series[Any] | Floats":
        """Several columns are an array, whose sum over a row is missing if any of them is."""
        if np.shape(values) != self.units.shape:
            raise ValueError(
                "lag, lead and diff take one column of the data. For dummies write C(lag(g))"
            )
        column = plain(pd.Series(values))
        column = column.astype(float) if is_numeric(column) else column
        counts = as_list(periods)
        if not counts or not all(isinstance(count, Integral) for count in counts):
            raise ValueError(
                f"the periods must be a whole number, or several as in range(1, 5), not {periods!r}"
            )
        if np.ndim(periods) == 0 and counts == [periods]:
            found: pd.Series[Any] = compute(column, int(periods))
            return found if isinstance(values, pd.Series) else found.to_numpy()
        return np.column_stack([compute(column, int(count)) for count in counts])

    def _shifted(self, column: "pd.Series[Any]", steps: int) -> "pd.Series[Any]":
        wanted = pd.MultiIndex.from_arrays([self.units, self.steps + steps])
        places = self._rows.index.get_indexer(wanted)
        if (places < 0).all():
            raise ValueError(
                f"no unit has two rows that are {abs(steps)} period(s) apart, by "
                f"index={list(self.names)}. Check that the period comes last. If periods are "
                "unevenly spaced, number them with rank(method='dense')"
            )
        rows = np.where(places < 0, -1, self._rows.to_numpy()[places])
        return column.reset_index(drop=True).reindex(rows).set_axis(column.index)


def _steps_of(name: str, periods: NDArray[Any], dtype: Any) -> Ints:
    """The step of each period, given in the order of time."""
    labels = pd.Index(periods, tupleize_cols=False).tolist()
    if len(labels) == 1:
        return np.zeros(1, dtype=np.intp)
    if all(isinstance(label, Real) for label in labels):
        counts = _from_numbers(name, np.array(labels))
    elif all(isinstance(label, datetime.date) for label in labels):
        counts = _from_dates(pd.DatetimeIndex(labels))
    elif all(isinstance(label, pd.Period) for label in labels):
        counts = np.array([label.ordinal for label in labels])
    elif all(isinstance(label, datetime.timedelta) for label in labels):
        counts = pd.TimedeltaIndex(labels).to_numpy().view(np.int64)
    elif (keys := text_keys(labels)) is not None:
        counts = _from_text(labels, np.array(keys, dtype=int))
    elif getattr(dtype, "ordered", False):  # every category is a period, even one with no rows
        return np.asarray(dtype.categories.get_indexer(labels))
    else:
        raise ValueError(f"The periods of {name!r} cannot be counted. Give integers or dates.")
    return np.asarray((counts - counts.min()) // np.gcd.reduce(np.diff(counts)))


def _from_numbers(name: str, periods: NDArray[Any]) -> Ints:
    if (periods == np.round(periods)).all():
        whole = periods.astype(np.int64)
        texts = list(map(str, whole))
        if all(map(_YEAR_AND_PART.fullmatch, texts)) and _jumps_with_the_year(texts, whole):
            warn(
                f"{name!r} seems to join a year and a part of it in one number, so each new year "
                "counts as a gap. Give dates, pandas periods, or a count like 12 * year + month.",
                DataWarning,
            )
        return whole
    gaps = np.diff(periods) / np.diff(periods).min()
    if (np.abs(gaps - np.round(gaps)) > _ROUNDED * np.sqrt(gaps)).any():
        raise ValueError(
            f"The periods of {name!r}, such as {listing(periods[:3].tolist())}, are not evenly "
            "spaced, so they cannot be counted. Give integers, dates or pandas periods."
        )
    return np.append(0, np.round(gaps).astype(np.int64).cumsum())


def _jumps_with_the_year(texts: list[str], periods: Ints) -> bool:
    """As from 200112 to 200201. Stata's daily dates have as many digits, but do not jump."""
    is_new_year = np.diff([int(text[:4]) for text in texts]) > 0
    return bool(is_new_year.any() and (np.diff(periods)[is_new_year] > 5).all())


def _from_dates(dates: pd.DatetimeIndex) -> Ints:
    """Months, working days, days or instants: the first of these that fits."""
    local = dates.tz_localize(None)
    days = local.to_numpy().astype("datetime64[D]")
    if len(np.unique(days)) < len(days):
        return np.asarray(dates.values.view(np.int64))
    months = np.asarray(12 * local.year + local.month)
    in_month = np.asarray(local.day), np.asarray(local.days_in_month - local.day)
    is_regular = min(map(np.ptp, in_month)) <= _DAYS_OF_SLACK
    if is_regular and len(np.unique(months)) == len(months):
        return months
    counts = days.view(np.int64)
    if np.is_busday(days).all() and np.diff(counts).min() == 1:
        return np.asarray(np.busday_count(days[0], days))
    return np.asarray(counts)


def _from_text(labels: list[Any], keys: Ints) -> Ints:
    """`keys` have the year, the part of the year, and then the day and time: (periods, 6)."""
    years, parts = keys[:, 0], keys[:, 1]
    if keys[:, 2:].any():
        return _from_dates(pd.DatetimeIndex([pd.Timestamp(label) for label in labels]))
    unit = re.search(r"(?<![a-z])[hstqw](?![a-z])", str(labels[0]).lower())
    if not parts.any() or (not unit and ((parts - years) % 100 == 1).all()):
        return years  # such as 2001, wave 2 and 2001/02
    if unit and unit[0] == "w":  # ISO weeks. Stata's have 52 in every year.
        if parts.max() == 53:
            mondays = [datetime.date.fromisocalendar(y, w, 1) for y, w in keys[:, :2].tolist()]
            return np.array([monday.toordinal() for monday in mondays])
        return 52 * years + parts
    return _PARTS_OF_A_YEAR.get(unit[0] if unit else "", 12) * years + parts
