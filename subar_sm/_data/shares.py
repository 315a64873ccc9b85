"""The exposure shares of a shift-share design, as a sparse matrix of regions by shocks.

They are matched to the regions and the shocks by label wherever both sides have labels.
"""

from itertools import takewhile
from string import digits
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from subar_sm._data.alignment import RowIndex, is_labelled, tabular
from subar_sm._data.dtypes import is_numeric, plain
from subar_sm._data.frames import Frame
from subar_sm._messages import listing
from subar_sm._numerics.arrays import Ints

_SHOWN = 5


def read_shares(shares: Any, regions: Frame, shocks: Frame) -> sparse.csr_array:
    """A row for each row of `regions`, and a column for each row of `shocks`."""
    table = shares if sparse.issparse(shares) else tabular(shares, "shares")
    if isinstance(table, pd.Series):
        table = table.rename("share").to_frame() if table.index.nlevels > 1 else table.to_frame()
    if isinstance(table, pd.DataFrame):
        matrix = _from_frame(table, regions, shocks, has_index=is_labelled(shares))
    else:
        matrix = sparse.csr_array(table, dtype=float)
    if matrix.shape != (len(regions), len(shocks)):
        raise ValueError(
            f"shares has the shape {matrix.shape}, but there are {len(regions)} rows of data and "
            f"{len(shocks)} shocks. Give a row for each of the first, and a column for each shock."
        )
    if missing := np.count_nonzero(np.isnan(matrix.data)):
        raise ValueError(
            f"{missing} shares are missing. If that means no exposure, use fillna(0). If not, "
            "drop those regions."
        )
    if invalid := np.count_nonzero((matrix.data < 0) | np.isinf(matrix.data)):
        raise ValueError(f"Shares must be finite and not negative, but {invalid} are not.")
    return matrix


def _from_frame(
    table: pd.DataFrame, regions: Frame, shocks: Frame, *, has_index: bool
) -> sparse.csr_array:
    """Columns that the regions or the shocks have too are keys, and the others hold shares."""
    frame = Frame(table, share=True)
    region_keys = [name for name in frame.names if name in regions.names]
    shock_keys = [name for name in frame.names if name in shocks.names]
    values = _without(table, [*region_keys, *shock_keys])
    if set(shock_keys) - set(region_keys) or (shock_keys and values.shape[1] == 1):
        return _from_long_form(frame, values, regions, region_keys, shocks, shock_keys)
    if table.shape[1] == len(shocks):  # all are shares, though they may be cut from the data
        values, region_keys = table, [name for name in region_keys if name in table.index.names]
    if values.shape[1] <= 1 < len(shocks):
        raise ValueError(
            "shares need a column for each shock, or in long form columns that name the shock and "
            f"the region as shocks and the data do. They have {listing(frame.names)}."
        )
    in_index = [] if regions.index is None else regions.index.names
    if set(region_keys) - set(in_index) or values.shape[1] < table.shape[1]:
        rows = _positions(regions, frame, region_keys, "shares")
        _check_all_found(rows, regions, region_keys, "the data", "shares")
    else:
        order = np.arange(len(table))
        labelled = pd.Series(order, table.index) if has_index else order
        rows = np.asarray(RowIndex.of(regions).align(labelled, "shares"))
    return _numbers(values)[rows][:, _columns_of_shocks(values.columns, shocks)]


def _without(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return table.loc[:, [str(column) not in names for column in table.columns]]


def _numbers(values: pd.DataFrame) -> sparse.csr_array:
    """One column at a time, so that a frame of sparse columns never becomes dense."""
    rows, entries = [], []
    for name, raw in values.items():
        column = plain(raw)
        if not is_numeric(column):
            raise ValueError(
                f"The column {name!r} of shares must hold numbers. Drop it, or convert it."
            )
        numbers = column.to_numpy(float)
        rows.append(np.flatnonzero(numbers))
        entries.append(numbers[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    by_column = sparse.csc_array(
        (np.concatenate(entries), np.concatenate(rows), starts), values.shape
    )
    return sparse.csr_array(by_column)


def _as_text(values: Any) -> list[str]:
    """So that 2011, 2011.0 and the "2011" of a file's heading are one label."""
    return [str(value).strip().removesuffix(".0") for value in pd.Series(values).tolist()]


def _stub(labels: list[str]) -> str:
    """The text that all begin with. Digits at its end belong to the codes that follow."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*labels, strict=False))
    return "".join(letters[0] for letters in shared).rstrip(digits)


def _without_stub(values: Any) -> list[str]:
    """Less the text that all begin or end with, and leading zeros: share0111 is the code 111.

    Stata's ``reshape wide`` and pandas' ``add_prefix`` give such headings.
    """
    labels = _as_text(values)
    prefix = _stub(labels)
    suffix = _stub([label[::-1] for label in labels])[::-1]
    return [label.removeprefix(prefix).removesuffix(suffix).lstrip("0") or "0" for label in labels]


def _keys(frame: Frame, names: list[str]) -> pd.MultiIndex:
    levels = []
    for name in names:
        codes, labels = pd.factorize(plain(frame.column(name)), use_na_sentinel=False)
        levels.append(np.array(_as_text(labels), dtype=object)[codes])
    return pd.MultiIndex.from_arrays(levels)


def _shown(keys: pd.MultiIndex, names: list[str]) -> str:
    pairs = (", ".join(map("=".join, zip(names, key, strict=True))) for key in keys[:_SHOWN])
    return "; ".join(pairs) + (f" and {len(keys) - _SHOWN} more" if len(keys) > _SHOWN else "")


def _positions(wanted: Frame, among: Frame, names: list[str], what: str) -> Ints:
    """The row of `among` that has the keys of each `wanted` row, or -1."""
    keys = _keys(among, names)
    if not keys.is_unique:
        raise ValueError(
            f"{listing(names)} must tell the rows of {what} apart, but these repeat: "
            f"{_shown(keys[keys.duplicated()].unique(), names)}. Drop the repeats, or give both "
            "tables the other columns that identify a row, such as the year."
        )
    return keys.get_indexer(_keys(wanted, names))


def _check_all_found(found: Ints, frame: Frame, names: list[str], source: str, other: str) -> None:
    if (found < 0).any():
        lost = _keys(frame, names)[found < 0].unique()
        raise ValueError(
            f"These are in {source}, but not in {other}: {_shown(lost, names)}. Add them there, "
            "drop them, or spell them alike."
        )


def _from_long_form(
    frame: Frame,
    values: pd.DataFrame,
    regions: Frame,
    region_keys: list[str],
    shocks: Frame,
    shock_keys: list[str],
) -> sparse.csr_array:
    """A pair with no row has a share of zero. Regions that the data lacks are passed over."""
    if not region_keys or values.shape[1] != 1:
        raise ValueError(
            "shares in long form need columns that name the region as the data does, columns "
            "that name the shock as shocks does, and one more with the share. Here those are "
            f"[{listing(region_keys)}], [{listing(shock_keys)}] and [{listing(values.columns)}]. "
            "Rename columns so that they match, and drop any others."
        )
    rows = _positions(frame, regions, region_keys, "the data")
    columns = _positions(frame, shocks, shock_keys, "shocks")
    is_used = rows >= 0
    _check_all_found(np.where(is_used, columns, 0), frame, shock_keys, "shares", "shocks")
    if not is_used.all():  # then a region with no shares may be one of those, spelled otherwise
        has_shares = np.bincount(rows[is_used], minlength=len(regions)) > 0
        _check_all_found(np.where(has_shares, 0, -1), regions, region_keys, "the data", "shares")
    repeated = is_used & pd.Index(rows * len(shocks) + columns).duplicated()
    if repeated.any():
        names = list(dict.fromkeys([*region_keys, *shock_keys]))
        shown = _shown(_keys(frame, names)[repeated], names)
        raise ValueError(f"shares has several rows for {shown}. Add them up, or drop the repeats.")
    entries = _numbers(values).toarray()[:, 0]
    is_used &= entries != 0
    shape = len(regions), len(shocks)
    return sparse.csr_array((entries[is_used], (rows[is_used], columns[is_used])), shape)


def _is_unlabelled(index: "pd.Index[Any]") -> bool:
    return index.names == [None] and index.equals(pd.RangeIndex(len(index)))


def _columns_of_shocks(columns: "pd.Index[Any]", shocks: Frame) -> Ints:
    """The column of each shock: by the shocks' index, by a column of labels, or by position."""
    assert shocks.index is not None
    headings = pd.DataFrame(
        {f"level {j}": columns.get_level_values(j) for j in range(columns.nlevels)}
    )
    names = [str(name) for name in columns.names]
    if set(names) <= set(shocks.names):
        of_shocks = pd.DataFrame({name: shocks.column(name).to_numpy() for name in names})
    elif matched := _labels_of_shocks(columns, shocks):
        headings, of_shocks = matched
        names = list(of_shocks.columns)
    else:
        names = ["label"] if columns.nlevels == 1 else list(map(str, headings))
        is_permuted = set(shocks.index) == set(columns)
        if not is_permuted and (_is_unlabelled(columns) or _is_unlabelled(shocks.index)):
            return np.arange(len(columns))
        if shocks.index.nlevels != columns.nlevels:
            raise ValueError(
                "The columns of shares and the index of shocks have different levels, so they "
                "cannot be matched. Give both the same labels, or pass shares in long form."
            )
        of_shocks = shocks.index.to_frame(index=False).set_axis(names, axis=1)
    labelled, headed = Frame(of_shocks), Frame(headings.set_axis(names, axis=1))
    _check_all_found(
        _positions(headed, labelled, names, "shocks"), headed, names, "shares", "shocks"
    )
    found = _positions(labelled, headed, names, "the columns of shares")
    _check_all_found(found, labelled, names, "shocks", "shares")
    return found


def _labels_of_shocks(
    columns: "pd.Index[Any]", shocks: Frame
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """These headings, and the column or index level of `shocks` that holds most of them, if any.

    Both are spelled alike, and have the name of that column.
    """
    if columns.nlevels > 1 or _is_unlabelled(columns):
        return None
    for spell in (_as_text, _without_stub):
        headings = spell(columns)
        labels = {name: spell(shocks.column(name)) for name in shocks.names}
        if spell is _without_stub:  # the 0, 1, 2 of a column of sectors are not share0, share1, ...
            labels = {name: own for name, own in labels.items() if len(set(own)) == len(own)}
        shared = {name: len(set(headings) & set(own)) for name, own in labels.items()}
        if 2 * max(shared.values(), default=0) > len(set(headings)):
            best = max(shared, key=shared.__getitem__)
            return pd.DataFrame({best: headings}), pd.DataFrame({best: labels[best]})
    return None
