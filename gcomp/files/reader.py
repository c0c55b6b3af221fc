"""The entry point: whatever the format, it speaks with one voice."""

import os
import warnings

import pandas as pd

from gcomp.errors import DataError, GcompWarning, OptionError
from gcomp.files.options import Options
from gcomp.parallel import recorded_warnings


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """Read a table from a local CSV, TSV, Excel, Stata, SAS, SPSS, Parquet, RDS or RData file.

    The options are needed only where the file is ambiguous, and a message then asks for them.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip, bzip2, xz or zip.
    sheet
        The sheet of a workbook or the data frame of an RData file, by name or counted from 1.
    header
        The line or row that holds the column names, counted from 1.
    separator
        The character between cells, or "tab".
    encoding
        The text's encoding, such as "cp1250".
    decimal
        The decimal mark: "." or ",".
    dates
        The order of day, month and year in dates such as 01/02/2024: "dmy", "mdy" or "ymd".

    Returns
    -------
    A data frame. Labelled columns keep their codes, and `attrs["value_labels"]` holds
    `{column: {code: label}}`.
    """
    from gcomp.files.formats import read_table  # The readers take long to load, and many calls need none.

    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be the path of a file, not a {type(path).__name__}.")
    options = Options(sheet, header, separator, encoding, decimal, dates)
    # Libraries' warnings are dropped; ours are given again, from the caller's line.
    with recorded_warnings() as notes:
        try:
            table = read_table(path, options)
        except DataError as error:
            raise DataError(f"Cannot read '{os.fspath(path)}'. {error}") from None
    for note in (note for note in notes if isinstance(note, GcompWarning)):
        warnings.warn(f"{os.path.basename(path)}: {note}", GcompWarning, stacklevel=2)
    return table
