"""Which reader a file needs, and the types that all of them give."""

import os

import numpy as np
import pandas as pd

from gcomp.errors import DataError
from gcomp.files.delimited import read_text
from gcomp.files.excel import read_excel
from gcomp.files.header import NO_ROWS
from gcomp.files.numerals import LARGEST_EXACT
from gcomp.files.options import Options
from gcomp.files.parquet import read_parquet
from gcomp.files.rfiles import read_r
from gcomp.files.source import load
from gcomp.files.statistical import read_statistical

# Each format's reader, and the options that it can use.
READERS = {
    "text": (read_text, {"header", "separator", "encoding", "decimal", "dates"}),
    **dict.fromkeys(["xlsx", "xls"], (read_excel, {"sheet", "header", "decimal", "dates"})),
    **dict.fromkeys(["dta", "sav", "sas7bdat", "xpt"], (read_statistical, {"encoding", "dates"})),
    "por": (read_statistical, {"dates"}),
    "parquet": (read_parquet, {"dates"}),
    **dict.fromkeys(["rds", "rdata"], (read_r, {"sheet", "encoding", "dates"})),
}


def read_table(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    source = load(path)
    reader, usable = READERS[source.kind]
    options.allow_only(usable, source.kind)
    table = reader(source, options)
    if table.empty:
        raise DataError(NO_ROWS)
    narrowed = pd.DataFrame({name: _narrow(column) for name, column in table.items()})
    narrowed.attrs["value_labels"] = table.attrs.get("value_labels", {})
    return narrowed


def _narrow(column: pd.Series) -> pd.Series:
    """Integers and plain booleans where nothing is missing, so that all formats give the same types."""
    if column.dtype.kind == "b" and not column.hasnans:
        return column.astype(bool)
    if column.dtype.kind == "f":
        values = column.to_numpy()
        if ((values == np.rint(values)) & (np.abs(values) <= LARGEST_EXACT)).all():
            return column.astype(np.int64)
    return column
