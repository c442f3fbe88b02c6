"""The effects of a group term, in order of size."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ggjax.plots._axes import GREY, literal, prepare
from ggjax.regression._views import FittedModel, traits, unknown

_MAX_NAMED = 25  # groups, whose labels fit on the axis of a small panel
_MAX_LETTERS = 24
_MAX_VECTORS = 2000  # lines, past which a PDF or an SVG takes them as an image


def group_effects(
    fit: FittedModel,
    term: str | None = None,
    *,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted groups' effects with their intervals, from the lowest to the highest.

    Up to 25 groups are named on the axis. Of more, the lowest and the highest are named.

    Args:
        fit: The result of `ggjax.fit` or `ggjax.fit_bayes`, with a group term.
        term: Which effect, as `fit.group_effects()` labels it, such as "mu:age|centre". By
            default, the first.
        level: The coverage of each interval, or None for no intervals.
        ax: The axes to draw on. By default, a new figure's.
    """
    terms = traits(fit).effect_terms
    if term is not None and terms and term not in terms:
        raise unknown("group effect", term, terms)
    table, term = fit.group_effects(0.95 if level is None else level), term or terms[0]
    table = table[table["term"] == term].sort_values("estimate", kind="stable")
    count, ranks = len(table), np.arange(1, len(table) + 1)
    named = count <= _MAX_NAMED
    ax = prepare(ax, f"Effect, {literal(term)}", "Fitted group" + ", by rank" * (not named))
    size, dense = np.clip(25 / np.sqrt(count), 1.5, 5), count > _MAX_VECTORS
    (points,) = ax.plot(table["estimate"].to_numpy(), ranks, "o", ms=size, mew=0, rasterized=dense)
    if level is not None:
        ends = table[["lower", "upper"]].to_numpy().T
        style = {"lw": np.clip(100 / count, 0.3, 1.5), "alpha": np.clip(200 / count, 0.08, 0.5)}
        ax.hlines(ranks, *ends, color=points.get_color(), zorder=1, rasterized=dense, **style)
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    ax.set_ylim(0.5 - 0.02 * count, 0.5 + 1.02 * count)
    if named:
        ax.set_yticks(ranks, [_short(each) for each in table["group"]], fontsize="small")
    else:
        _name_ends(ax, table["group"])
    if not table["estimate"].any():
        note = "the standard deviation is estimated as 0"
        ax.text(0.5, 1, note, transform=ax.transAxes, ha="center", va="top", fontsize="small")
    return ax


def _name_ends(ax: Axes, groups: pd.Series) -> None:
    """In the two corners that a rising curve leaves empty."""
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    style = {"transform": ax.transAxes, "fontsize": "small", "color": "0.2"}
    ax.text(0.02, 0.99, f"highest: {_short(groups.iloc[-1])}", va="top", **style)  # type: ignore[arg-type]
    ax.text(0.99, 0.01, f"lowest: {_short(groups.iloc[0])}", ha="right", va="bottom", **style)  # type: ignore[arg-type]


def _short(label: object) -> str:
    """Labels that share a start often differ at their ends, so the middle goes."""
    text, half = f"{label:.15g}" if isinstance(label, float) else str(label), _MAX_LETTERS // 2
    return literal(text if len(text) <= _MAX_LETTERS else f"{text[: half - 1]}…{text[-half:]}")
