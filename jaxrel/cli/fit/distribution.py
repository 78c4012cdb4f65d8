"""`jaxrel fit distribution`."""

import contextlib
from typing import Annotated, Any

import typer

from jaxrel.cli.fit.common import (
    Count,
    DecimalMark,
    Json,
    Missing,
    PlotFile,
    Sheet,
    TableFile,
    fields_of,
    fitting,
    of_table,
    print_fit,
    write_plot,
)
from jaxrel.core.errors import ModelError, warn

_CLEARLY_BETTER = 3.0  # in the log likelihood, which is odds of 20 to 1


def _rivals(fit: Any) -> dict[str, Any]:
    """The fits of the families with two free parameters that the results allow."""
    from jaxrel.updating.distribution_fit import FAMILIES, fit_distribution

    found = {}
    for name in (name for name in FAMILIES if name not in ("exponential", fit.distribution)):
        with contextlib.suppress(ModelError):
            found[name] = fit_distribution(fit.values, name, above=fit.above, below=fit.below, throw=False)
    return {name: rival for name, rival in found.items() if rival.converged}


def distribution(
    path: TableFile,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The results, by heading or number.")] = None,
    distribution: Annotated[
        str, typer.Option(metavar="NAME", help="normal, lognormal, weibull, gumbel, gumbel-min or exponential.")
    ] = "lognormal",
    above: Annotated[
        str | None, typer.Option(metavar="NAME", help="A column that marks results known only to be above their value.")
    ] = None,
    below: Annotated[str | None, typer.Option(metavar="NAME", help="The same, for those below their value.")] = None,
    failed: Annotated[
        str | None, typer.Option(metavar="NAME", help="A column that marks failures, so that the rest are run-outs.")
    ] = None,
    count: Count = None,
    missing: Missing = None,
    shift: Annotated[
        float | None, typer.Option(metavar="X", help="A known lower end, of lognormal or weibull.")
    ] = None,
    shape: Annotated[float | None, typer.Option(metavar="X", help="A known shape, of weibull.")] = None,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Fit a distribution to results, such as toughnesses. Write a censored one as >120 or <0.5."""
    from jaxrel.tables.trials import read_sample

    reading: dict[str, Any] = {"column": column, "above": above, "below": below, "sheet": sheet, "decimal": decimal}
    reading |= {"failed": failed, "count": count, "missing": missing or ()}
    with fitting(path, plot, decimal) as warned:
        with of_table(path):
            values, over, under, heading, account = read_sample(path, **reading)
            from jaxrel.core.results import as_text, show
            from jaxrel.updating.distribution_fit import fit_distribution, percentiles_of

            fit = fit_distribution(values, distribution, above=over, below=under, shift=shift, shape=shape)
        rivals = _rivals(fit)
        rows = [["other family", "log_likelihood", "predictive 0.1 %", "5 %", "95 %", "99.9 %"]]
        for name, rival in rivals.items():
            far = percentiles_of(rival.predictive)[0].tolist()
            rows.append([name, f"{rival.log_likelihood:.2f}", *map(show, far[:2] + far[3:])])
        best = max(rivals, key=lambda name: float(rivals[name].log_likelihood), default=None)
        if best is not None and rivals[best].log_likelihood > fit.log_likelihood + _CLEARLY_BETTER:
            warn(f"A {best} distribution fits clearly better than a {fit.distribution} one. Look at both with --plot.")
        figures = fields_of(fit, "distribution", "log_likelihood") | {
            "column": heading.name or heading.place + 1,
            "counts": {"values": len(values), "above": len(over), "below": len(under)},
            "fitted": fit.fitted.given,
            "predictive": fit.predictive.given,
            "others": {name: rival.log_likelihood for name, rival in rivals.items()},
        }
        title = f"Fit to {heading} in {path.name}"
        print_fit(fit, title, [account], json, warned, figures, as_text(rows) if rivals else "")
        write_plot(fit, plot)
