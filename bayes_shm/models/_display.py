"""Specifications, fits and findings as HTML, for notebooks."""

import html
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

_MOST_ROWS, _MOST_CHARACTERS = 40, 200


def paragraph(text: str, tag: str = "p") -> str:
    """Escaped text."""
    return f"<{tag}>{html.escape(text)}</{tag}>"


def listed(title: str, values: Mapping[str, object], *, opened: bool = True) -> str:
    """Names and values as a table that folds away."""
    texts = {name: str(value) for name, value in values.items()}
    cut = {name: text[:_MOST_CHARACTERS] + "…" * (len(text) > _MOST_CHARACTERS) for name, text in texts.items()}
    rows = "".join(f"<tr>{paragraph(name, 'th')}{paragraph(text, 'td')}</tr>" for name, text in cut.items())
    return f"<details{' open' * opened}>{paragraph(title, 'summary')}<table>{rows}</table></details>" if rows else ""


def posterior_table(posterior: xr.Dataset) -> str:
    """The median and the 90 % interval of the first physical quantities, over the draws that have them."""
    rows = {}
    for name, variable in posterior.data_vars.items():
        for at in list(np.ndindex(variable.shape[2:]))[:_MOST_ROWS]:
            labels = ", ".join(str(variable[dim].to_numpy()[k]) for dim, k in zip(variable.dims[2:], at, strict=True))
            values = variable.to_numpy()[:, :, *at].astype(float)
            if np.isfinite(values).any():
                rows[f"{name}[{labels}]" if at else name] = np.nanquantile(values, [0.5, 0.05, 0.95])
    table = pd.DataFrame.from_dict(rows, "index", columns=["median", "5 %", "95 %"])
    return table.to_html(float_format="{:.4g}".format, max_rows=_MOST_ROWS, border=0)
