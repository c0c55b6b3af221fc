"""Objects from and for rpy2. The R package prepares frames and formulas exactly as it does for its own calls."""

from typing import Any

import pandas as pd

from gcomp.data.table import Table
from gcomp.formula.nodes import IN_R
from gcomp.r import frames, session
from gcomp.r.callback import Callback, in_one_thread
from gcomp.report.report import Report
from gcomp.terms.scope import Lending


def converted(written: Any, data: Any, regime: Any, options: dict[str, Any]) -> tuple[Any, Any, Any, dict[str, Any]]:
    """A call's arguments, with whichever came from R in Python's form."""
    text = formula(written, data) if _is_r(written) else written
    if isinstance(text, Lending):
        options = in_one_thread(options)
    return text, frame(data) if _is_r(data) else data, regime, options


def _is_r(value: Any) -> bool:
    return type(value).__module__.startswith("rpy2")


def frame(data: Any) -> pd.DataFrame:
    """An R data frame, with its missing values and factors intact."""
    return frames.read(session.ask("plain_frame", data))


def formula(written: Any, data: Any) -> str:
    """An R formula in our grammar. The data says which names are columns, and so not constants."""
    if not _is_r(data):
        table = Table(data)
        kinds = {name: table.series(name).dtype for name in table.names if table.names.count(name) == 1}
        data = session.to_r(pd.DataFrame({name: frames.blank(kind) for name, kind in kinds.items()}))
    calls = session.namespace()["new_calls"](data)
    text = session.ask("hosted_formula", written, data, calls).plain()
    if not len(calls["entries"]):
        return str(text)
    text = Lending(text)
    text.scope = {IN_R: Callback(session.asking(session.namespace()["answerer"](calls)))}
    return text


def fit(result: Report) -> Any:
    """A result as the R package's object."""
    new_fit = session.namespace()["new_fit"]
    from rpy2.robjects import ListVector

    from gcomp.r.export import export

    parts = export(result) | {"call": result.summary().sections[0].items[0]}
    return ListVector(new_fit(session.to_r(parts)))
