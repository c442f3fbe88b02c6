"""Reading the value of one option, with the checks that need no data."""

import math
import os
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from ggjax.cli._flags import in_flags

MAX_POINTS = 100_000  # of each of --times, --probs and --periods
MAX_KNOTS = 20


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"{text!r} is not a finite number.")
    return value


def _words(values: tuple[str, ...]) -> list[str]:
    words = [word for value in values for word in re.findall(r"[^,\s]+", value)]
    if values and not words:
        raise click.BadParameter("it is empty.")
    return words


def points(context: object, option: object, values: tuple[str, ...]) -> list[float]:
    """Read `--times 1,2 --times 10:120:10`."""
    ranges = [_range(word) for word in _words(values)]
    if sum(count for *_, count in ranges) > MAX_POINTS:
        raise click.BadParameter(f"it gives more than the limit of {MAX_POINTS:,} points.")
    return [float(start + i * step) for start, step, count in ranges for i in range(count)]


def _range(word: str) -> tuple[Decimal, Decimal, int]:
    """The start, step and count of START:STOP:STEP. In decimal, 0:0.3:0.1 reaches its stop."""
    parts = [Decimal(repr(_number(part))) for part in word.split(":")]
    if len(parts) == 1:
        return parts[0], Decimal(0), 1
    start, stop, step = [*parts, Decimal(1)][:3]
    # MATLAB's START:STEP:STOP would otherwise pass for a single point.
    if len(parts) > 3 or step <= 0 or not (start == stop or start + step <= stop):
        raise click.BadParameter(f"write a range as START:STOP:STEP, as in 0:120:6, not {word!r}.")
    return start, step, int((stop - start) / step) + 1


class Families(click.Choice[str]):
    """It answers another program's name for a family with what to write here."""

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        from ggjax.regression._views import advice  # it imports JAX

        if found := advice(str(value)):
            return f"there is no family {value!r}; write {in_flags(found)}."
        return super().get_invalid_choice_message(value, ctx)


def choices(
    known: Iterable[str], kind: type[click.Choice[str]] = click.Choice
) -> Callable[[object, object, tuple[str, ...]], list[str]]:
    """Read `--family a,b --family c`."""
    choice = kind(list(known), case_sensitive=False)
    return lambda context, option, values: list(
        dict.fromkeys(choice.convert(word, None, None) for word in _words(values))
    )


def _pairs(values: tuple[str, ...], pattern: str, example: str) -> dict[str, str]:
    pairs = {}
    for value in values:
        if not (match := re.fullmatch(pattern, value.strip())):
            raise click.BadParameter(f"write it as {example!r}, not {value!r}.")
        if match[1] in pairs:
            raise click.BadParameter(f"{match[1]} is given twice.")
        pairs[match[1]] = match[2]
    return pairs


def ancillary(context: object, option: object, values: tuple[str, ...]) -> dict[str, str]:
    pairs = _pairs(values, r"(\w+)\s*(?:=\s*~?|~)\s*(.+)", "sigma ~ group")
    return {name: f"~ {terms}" for name, terms in pairs.items()}


def fixed(context: object, option: object, values: tuple[str, ...]) -> dict[str, float]:
    return {name: _number(v) for name, v in _pairs(values, r"(.+?)\s*=\s*([^=]+)", "Q=1").items()}


def priors(
    context: object, option: object, values: tuple[str, ...]
) -> dict[str, tuple[str, list[float]]]:
    laws = {}
    for name, call in _pairs(values, r"(.+?)\s*[~=]\s*(\w+\([^()]*\))", "Q ~ Normal(0, 1)").items():
        law, arguments = call[:-1].split("(")
        laws[name] = law, [_number(word) for word in _words((arguments,))]
    return laws


def profiles(context: object, option: object, values: tuple[str, ...]) -> list[dict[str, str]]:
    """Read each `--at a=1,b=x`. A comma that no `name=` follows belongs to the value.

    A name that holds a comma or an equals sign goes between backticks.
    """
    name = r"\s*(?:`[^`]+`\s*|[^,=]+)="
    parts = (re.findall(rf"(?:^|,)((?:{name})?(?:(?!,{name}).)*)", value) for value in values)
    pairs = (
        _pairs(tuple(part), r"(`[^`]+`|[^=]+?)\s*=\s*(.+)", "age=50,arm=drug") for part in parts
    )
    return [{re.sub("^`(.+)`$", r"\1", key): each[key] for key in each} for each in pairs]


def profile(context: object, option: object, values: tuple[str, ...]) -> dict[str, str]:
    """Read `--versus a=1,b=x`, whose repeats add to one list."""
    return profiles(context, option, (",".join(values),))[0] if values else {}


def terms(context: object, option: object, value: str | None) -> str | None:
    """Read a formula with no response, whose `~` may be left out."""
    if value is not None and not value.strip(" ~"):
        raise click.BadParameter("write it as '~ group', or as '~ 1' for no covariates.")
    return value if value is None or "~" in value else f"~ {value}"


def number(context: object, option: object, value: str | None) -> float | None:
    return None if value is None else _number(value)


def positive(context: object, option: object, value: str | None) -> float | None:
    if value is not None and _number(value) <= 0:
        raise click.BadParameter(f"it must be positive, not {value}.")
    return number(context, option, value)


def yearly_rate(context: object, option: object, value: str | None) -> float | None:
    if value is None:
        return None
    rate = _number(value[:-1]) / 100 if value.endswith("%") else _number(value)
    if not 0 <= rate < 1:
        raise click.BadParameter(f"write a yearly rate as 0.035 or 3.5%, not {value}.")
    return rate


def number_or_name(context: object, option: object, value: str | None) -> float | str | None:
    try:
        float(value or "")
    except ValueError:
        return value
    return number(context, option, value)


def span(context: object, option: object, value: str | None) -> tuple[float, float] | None:
    if value is None:
        return None
    ends = [_number(word) for word in re.split("[,:]", value)]
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
        raise click.BadParameter(f"write two times in order, as in 2,5, not {value!r}.")
    return ends[0], ends[1]


def knot_counts(context: object, option: object, values: tuple[str, ...]) -> list[int]:
    counts = points(context, option, values)
    if not all(count in range(MAX_KNOTS + 1) for count in counts):
        raise click.BadParameter(f"it counts from 0 to {MAX_KNOTS}. For times, use --knot-times.")
    return list(dict.fromkeys(map(int, counts)))


def names(context: object, option: object, value: str | None) -> tuple[str, ...]:
    parts = () if value is None else tuple(name.strip() for name in value.split(","))
    if not all(parts):
        raise click.BadParameter(f"write it as 'time,event,age', not {value!r}.")
    return parts


def separator(context: object, option: object, value: str | None) -> str | None:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(value or "", value)


def destination(*suffixes: str) -> Callable[[object, object, Path | None], Path | None]:
    """Refuse a file that cannot be written now, and not after a long fit."""

    def check(context: object, option: object, path: Path | None) -> Path | None:
        if path is None:
            return None
        if path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"{str(path)!r} must end in {' or '.join(suffixes)}.")
        if not path.parent.is_dir():
            raise click.BadParameter(f"the folder {str(path.parent)!r} does not exist.")
        if not os.access(path.parent, os.W_OK):
            raise click.BadParameter(f"the folder {str(path.parent)!r} is not writable.")
        return path

    return check
