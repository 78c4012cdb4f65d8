"""`jaxrel fit pod` and `jaxrel fit sizing`: what an inspection trial shows."""

from typing import Annotated, Any

import typer

from jaxrel.cli.fit.common import (
    Count,
    DecimalMark,
    Json,
    Missing,
    PlotFile,
    Scale,
    Sheet,
    TableFile,
    fields_of,
    fitting,
    of_table,
    print_fit,
    write_plot,
)
from jaxrel.core.errors import ModelError


def pod(
    path: TableFile,
    size: Annotated[str | None, typer.Option(metavar="NAME", help="The true sizes, by heading or number.")] = None,
    hit: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="The hits and misses. Repeat it for repeated inspections.")
    ] = None,
    signal: Annotated[list[str] | None, typer.Option(metavar="NAME", help="The signals, likewise.")] = None,
    threshold: Annotated[float | None, typer.Option(metavar="X", help="A signal above this counts as found.")] = None,
    noise: Annotated[float | None, typer.Option(metavar="X", help="A signal at or under this is censored.")] = None,
    saturation: Annotated[float | None, typer.Option(metavar="X", help="A signal at or over this is censored.")] = None,
    scale: Scale = "log",
    link: Annotated[str | None, typer.Option(metavar="logit|probit", help="For hits; by default logit.")] = None,
    signal_scale: Annotated[str, typer.Option(metavar="linear|log", help="Whether the signal does.")] = "linear",
    count: Count = None,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Fit a detection curve to hits and misses, or to signals, and find a90/95."""
    from jaxrel.tables.trials import read_detections

    reading: dict[str, Any] = {
        "size": size,
        "hits": hit or (),
        "signals": signal or (),
        "sheet": sheet,
        "decimal": decimal,
    }
    options: dict[str, Any] = {"threshold": threshold, "noise": noise, "saturation": saturation, "link": link}
    with fitting(path, plot, decimal) as warned:
        if hit and signal:
            raise ModelError("Give --hit or --signal, and not both.")
        with of_table(path):
            trial = read_detections(
                path, count=count, missing=missing or (), wants_signals=threshold is not None, **reading
            )
            from jaxrel.nde.pod_fit import fit_pod

            options |= {"scale": scale, "signal_scale": signal_scale}
            options["hits" if trial.are_hits else "signals"] = trial.readings
            fit = fit_pod(trial.sizes, **options)
        figures = fields_of(
            fit, "a50", "a90", "a90_95", "mu", "sigma", "covariance", "false_call", "line", "scale", "link"
        )
        figures["columns"] = [heading.name or heading.place + 1 for heading in trial.headings]
        title = f"Fit to {', '.join(map(str, trial.headings[1:]))} against {trial.headings[0]} in {path.name}"
        print_fit(fit, title, [trial.account], json, warned, figures)
        write_plot(fit, plot)


def sizing(
    path: TableFile,
    size: Annotated[str | None, typer.Option(metavar="NAME", help="The true sizes, by heading or number.")] = None,
    measured: Annotated[str | None, typer.Option(metavar="NAME", help="The measured sizes.")] = None,
    scale: Scale = "linear",
    count: Count = None,
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Regress measured on true size."""
    from jaxrel.tables.trials import read_measurements

    reading: dict[str, Any] = {"size": size, "measured": measured, "sheet": sheet, "decimal": decimal}
    with fitting(path, plot, decimal) as warned:
        with of_table(path):
            trial = read_measurements(path, count=count, missing=missing or (), **reading)
            from jaxrel.nde.sizing_fit import fit_sizing

            fit = fit_sizing(trial.sizes, trial.readings, scale=scale)  # type: ignore[arg-type]  # it checks the word
        figures = fields_of(fit, "intercept", "slope", "std", "standard_errors", "scale")
        figures["columns"] = [heading.name or heading.place + 1 for heading in trial.headings]
        title = f"Fit to {trial.headings[1]} against {trial.headings[0]} in {path.name}"
        print_fit(fit, title, [trial.account], json, warned, figures)
        write_plot(fit, plot)
