"""A fit as text for a terminal and as HTML for a notebook."""

import html
import math
import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from ggjax.regression.design._messages import counted
from ggjax.regression.model._background import is_life_table
from ggjax.regression.model._spec import Spec


class Report(NamedTuple):
    """What is printed of a fit: lines, the summary, further tables by their captions, lines."""

    header: list[str]
    summary: pd.DataFrame
    held: list[str]
    tables: dict[str, pd.DataFrame]
    footer: list[str]


def report(
    spec: Spec,
    summary: pd.DataFrame,
    effects: pd.DataFrame,
    usual: pd.DataFrame,
    footer: list[str],
) -> Report:
    whose = [" on the excess hazard"] * (spec.background is not None)
    of_cure = effects.index.isin(spec.names[spec.slices[-1]] * bool(spec.family.structure.cure))
    uncured = [" among the uncured"] * (spec.family.structure.cure == "mixture")
    where = " with the covariates at 0" * any(design.columns for design in spec.designs)
    tables = {
        f"Effects{','.join(uncured + whose)}": _shortened(effects[~of_cure]),
        "Effects on the odds of cure": _shortened(effects[of_cure]),
        f"Usual parameters{where}": usual,
    }
    held = [name for name, free in zip(spec.names, spec.free, strict=True) if not free]
    shown = {caption: table for caption, table in tables.items() if table.size}
    return Report(_header(spec), summary, held, shown, footer)


def _shortened(effects: pd.DataFrame) -> pd.DataFrame:
    effects = effects.dropna(axis=1, how="all")
    ends = [name.rpartition("_")[2] for name in effects.columns]
    names = (
        end if end in ("lower", "upper") else name for name, end in zip(effects, ends, strict=True)
    )
    return effects.set_axis(list(names), axis=1)


def as_text(report: Report) -> str:
    parts = ["\n".join(report.header), _summary_cells(report).to_string()]
    parts += [f"{name}:\n{each.map(_number).to_string()}" for name, each in report.tables.items()]
    return "\n\n".join([*parts, "\n".join(textwrap.fill(line, 100) for line in report.footer)])


def as_html(report: Report) -> str:
    title, *details = map(html.escape, report.header)
    above = "<br>".join([f"<strong>{title}</strong>", *details])
    tables = (f"<p>{name}</p>{each.map(_number).to_html()}" for name, each in report.tables.items())
    below = "<br>".join(map(html.escape, report.footer))
    # These classes keep a notebook from reading dollar signs in names as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{above}</p>'
        f"{_summary_cells(report).to_html()}{''.join(tables)}<p>{below}</p></div>"
    )


def _header(spec: Spec) -> list[str]:
    counts, family = spec.counts, spec.family
    kinds = {
        "events" if family.log_time else "exact": counts.exact,
        "right-censored": counts.right_censored,
        "left-censored": counts.left_censored,
        "interval-censored": counts.interval_censored,
        "with delayed entry": counts.delayed,
    }
    rows = counted(counts.rows, "row")
    if counts.weight != counts.rows:
        rows += f" of total weight {counts.weight:,.10g}"
    if any(list(kinds.values())[1:]):
        rows += ": " + ", ".join(f"{count:,.10g} {kind}" for kind, count in kinds.items() if count)
    ancillary = [
        f"{each.label} ~ {_right_side(spec, position)}"
        for position, each in enumerate(family.parameters)
        if position != family.main and not spec.is_constant(position)
    ]
    return [f"{family.title} regression: {spec.formula}", *ancillary, rows, *_details(spec)]


def _right_side(spec: Spec, position: int) -> str:
    terms = [str(term) for term in spec.groups if spec.position_of(term) == position]
    return " + ".join([spec.designs[position].text, *terms])


def _details(spec: Spec) -> list[str]:
    lines, background = [], spec.background
    sizes = {term.grouping.name: term.grouping.size for term in spec.groups if not term.frailty}
    if sizes:
        lines.append("Groups: " + ", ".join(f"{size:,} of {name}" for name, size in sizes.items()))
    if spec.family.base.basis is not None:
        knots = ", ".join(f"{knot:.5g}" for knot in np.exp(spec.family.constants))
        lines.append(f"Knots at the times {knots}")
    if background is not None:
        source = "a life table" if is_life_table(background) else f"the column {background}"
        source += ", with age as the time scale" * getattr(background, "_from_birth", False)
        lines.append(f"Excess hazard, over background mortality from {source}")
    if spec.external is not None:
        lines.append(f"With {counted(len(spec.external), 'line')} of external counts")
    if (peaks := spec.exceedances) is not None:
        time = f"{peaks.years:.4g} years"
        if not peaks.poisson:
            time = f"{peaks.observations:,.10g} observations ({time})"
        lines.append(f"{peaks.rate:.4g} peaks a year, in {time}")
        if run := spec.family.stored["peaks"]["run"]:
            ends = f", parted by {_duration(run * peaks.step)}" if peaks.step else ""
            lines.append(
                f"Clusters of {peaks.above:,.10g} exceedances{ends}; extremal index "
                f"{peaks.peaks / peaks.above:.3f}"
            )
    return lines


def _duration(days: float) -> str:
    count, unit = (days, "day") if days > 0.999 else (24 * days, "hour")
    return f"{count:.4g} {unit}{'s' * (f'{count:.4g}' != '1')}"


def _summary_cells(report: Report) -> pd.DataFrame:
    table = report.summary
    cells = table.map(_number)
    if "r_hat" in table:
        cells["r_hat"] = table["r_hat"].map(lambda value: _number(value, "{:.3f}"))
    if "ess" in table:
        cells["ess"] = table["ess"].map(lambda value: _number(value, "{:.0f}"))
    cells.loc[cells.index.isin(report.held), "se"] = "fixed"
    return cells


def _number(value: float, style: str | None = None) -> str:
    if math.isnan(value):
        return ""
    if style:
        return style.format(value)
    return f"{value:.4f}" if 0.01 <= abs(value) < 1e5 else f"{value:.4g}"
