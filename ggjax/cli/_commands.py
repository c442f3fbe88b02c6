"""The commands."""

from typing import Any

import click

import ggjax
from ggjax.cli import _cache, _options, _rules, _terminal
from ggjax.cli._help import SectionedCommand
from ggjax.cli._request import Request


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(ggjax.__version__, prog_name="ggjax")
def commands() -> None:
    """Survival and extreme-value regression with the generalized gamma and its relatives.

    \b
    Try:
      ggjax datasets
      ggjax fit gbsg "Surv(rfstime, status) ~ hormon + nodes + age"
      ggjax fit portpirie "level ~ 1" --family gev --periods 10,100
    """


@commands.command(cls=SectionedCommand, short_help="Fit a model, by maximum likelihood or by NUTS.")
@click.argument("data")
@click.argument("formula")
@_options.of_fit
@click.pass_context
def fit(context: click.Context, /, **options: Any) -> int:
    """Fit FORMULA to DATA.

    DATA is a CSV, TSV, Excel, Parquet, R, SAS, SPSS or Stata file, - for standard input, or a name
    from `ggjax datasets`. FORMULA is evaluated as code, so use only formulas that you trust.

    \b
      "Surv(time, event) ~ age + C(stage)"          right censoring
      "Surv(entry, time, event) ~ age"              delayed entry
      "Surv(lower, upper, type='interval2') ~ arm"  interval censoring
      "Surv(time, event) ~ age + (1 | centre)"      an effect for each group
      "level ~ year"                                no censoring

    The exit status is 1 for bad input, 2 for a bad option and 3 if the fit does not converge.
    """
    return _analyse(context, options, comparing=False)


@commands.command(cls=SectionedCommand, short_help="Rank families by AIC.")
@click.argument("data")
@click.argument("formula")
@_options.of_compare
@click.pass_context
def compare(context: click.Context, /, **options: Any) -> int:
    """Fit FORMULA to DATA in several families, and rank them by AIC.

    DATA and FORMULA are as for `ggjax fit`. The exit status is 3 if no family converges.
    """
    return _analyse(context, options, comparing=True)


def _analyse(context: click.Context, options: dict[str, Any], comparing: bool) -> int:
    _rules.check(context)
    request = Request.from_options(options)
    _cache.enable()
    from ggjax.cli._analyses import run

    return run(request, comparing)


@commands.command(short_help="List the bundled examples and their sources.")
@click.argument("name", required=False)
@_options.as_json
def datasets(name: str | None, as_json: bool) -> None:
    """List the bundled examples with their sources, or describe the columns of NAME."""
    chosen = [
        ggjax.datasets.describe(each) for each in ([name] if name else ggjax.datasets.names())
    ]
    if as_json:
        _terminal.print_json([vars(each) | {"columns": dict(each.columns)} for each in chosen])
    elif name:
        click.echo(chosen[0])
    else:
        for each in chosen:
            click.echo(f"{click.style(each.name, bold=True)}: {each.title}")
            click.echo(f"  Source: {each.source}")
            click.echo(f"  {each.example}\n")
