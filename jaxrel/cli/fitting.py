"""`jaxrel fit`: models from test results. JAX is imported only once there is a readable table."""

import contextlib
import io
import json
import math
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel.cases.document import about
from jaxrel.cli.messages import messages, tell, writing
from jaxrel.core.errors import ModelError, ReliabilityWarning, one_of, printable, warn
from jaxrel.tables.files import write_bytes

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Fit a model to test results.")

TableFile = Annotated[Path, typer.Argument(metavar="TABLE", help="A table: text, xlsx or .npy.", readable=False)]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
DecimalMark = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark, where the table leaves it in doubt.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
PlotFile = Annotated[
    Path | None, typer.Option(metavar="FILE.png", help="Also write a plot, as .png, .svg or .pdf.", readable=False)
]
Scale = Annotated[str, typer.Option(metavar="log|linear", help="Whether the size enters by its logarithm.")]
_OPTIONS = {"distribution", "shift", "shape", "threshold", "noise", "saturation", "scale", "link", "signal_scale"}
_OPTIONS |= {"geometry", "width", "y", "check", "stress_range", "draws", "warmup"}
_CLEARLY_BETTER = 3.0  # in the log likelihood, which is odds of 20 to 1


def check_plot(plot: Path | None, table: Path) -> None:
    """Refuse before the work, not after it."""
    if plot is None:
        return
    with writing(plot):
        if plot.exists() and table.exists() and plot.samefile(table):
            raise ModelError(f"{plot}: is the table, and the plot would overwrite it. Choose another name.")
        if plot.suffix.lower() not in (".png", ".svg", ".pdf") or plot.is_dir():
            raise ModelError(f"{plot}: is not a place for a plot. Give a file name that ends in .png, .svg or .pdf.")
        if not plot.parent.is_dir():
            raise ModelError(f"{plot}: cannot be written: its folder is missing.")


def write_plot(result: Any, plot: Path | None) -> None:
    """All the charts of `result`, one under the other."""
    if plot is None:
        return
    from matplotlib.figure import Figure

    from jaxrel.report.plots import charts_of

    charts, image = charts_of(result), io.BytesIO()
    figure = Figure(figsize=(7.5, 4.2 * len(charts)), layout="constrained")
    for place, draw in enumerate(charts.values(), 1):
        draw(figure.add_subplot(len(charts), 1, place))
    figure.savefig(image, format=plot.suffix.lower()[1:], dpi=130)
    with writing(plot):
        write_bytes(plot, image.getvalue())
    tell(f"Wrote {plot}")


@contextlib.contextmanager
def _fitting(path: Path, plot: Path | None, decimal: str | None) -> Iterator[list[Any]]:
    """Gives the warnings so far. An error names the option at fault, or else the table."""
    with messages(path):
        check_plot(plot, path)
        heard: list[Any] = []
        show = warnings.showwarning

        def note(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            heard.extend([str(message)] * issubclass(category, ReliabilityWarning))
            show(message, category, *rest, **more)

        warnings.showwarning = note
        try:
            if decimal is not None:
                one_of("decimal", decimal, ("point", "comma"))
            yield heard
        except ModelError as error:
            if error.key in {*_OPTIONS, "decimal"}:
                raise ModelError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
            raise


@contextlib.contextmanager
def _of_table(path: Path) -> Iterator[None]:
    """As `about`, for an error that is not an option's."""
    try:
        yield
    except ModelError as error:
        if error.key in _OPTIONS:
            raise
        with about(path):
            raise


def _plain(value: Any) -> Any:
    """As strict JSON holds it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(fit: Any, title: str, as_json: bool, heard: list[Any], figures: dict[str, Any], more: str = "") -> None:
    if as_json:
        document = figures | {"converged": fit.converged, "lines": fit.lines, "warnings": heard}
        print(json.dumps(_plain(document), allow_nan=False))
    else:
        tables = re.sub(r"^.*\n", "", repr(fit)).removesuffix(fit.lines).rstrip()
        print(printable("\n\n".join(filter(None, [title, tables, more, fit.lines]))))


def _fields(fit: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in names}


def _rivals(fit: Any) -> dict[str, Any]:
    """The fits of the families with two free parameters that the results allow."""
    from jaxrel.updating.distribution_fit import FAMILIES, fit_distribution

    found = {}
    for name in (name for name in FAMILIES if name not in ("exponential", fit.distribution)):
        with contextlib.suppress(ModelError):
            found[name] = fit_distribution(fit.values, name, above=fit.above, below=fit.below, throw=False)
    return {name: rival for name, rival in found.items() if rival.converged}


@app.command()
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
    with _fitting(path, plot, decimal) as heard:
        with _of_table(path):
            values, over, under, heading = read_sample(path, **reading)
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
        figures = _fields(fit, "distribution", "log_likelihood") | {
            "column": heading.name or heading.place + 1,
            "counts": {"values": len(values), "above": len(over), "below": len(under)},
            "fitted": fit.fitted.given,
            "predictive": fit.predictive.given,
            "others": {name: rival.log_likelihood for name, rival in rivals.items()},
        }
        _print(fit, f"Fit to {heading} in {path.name}", json, heard, figures, as_text(rows) if rivals else "")
        write_plot(fit, plot)


@app.command()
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
    with _fitting(path, plot, decimal) as heard:
        if hit and signal:
            raise ModelError("Give --hit or --signal, and not both.")
        with _of_table(path):
            trial = read_detections(path, wants_signals=threshold is not None, **reading)
            from jaxrel.nde.pod_fit import fit_pod

            options["hits" if trial.are_hits else "signals"] = trial.readings
            fit = fit_pod(trial.sizes, scale=scale, signal_scale=signal_scale, **options)
        figures = _fields(
            fit, "a50", "a90", "a90_95", "mu", "sigma", "covariance", "false_call", "line", "scale", "link"
        )
        figures["columns"] = [heading.name or heading.place + 1 for heading in trial.headings]
        title = f"Fit to {', '.join(map(str, trial.headings[1:]))} against {trial.headings[0]} in {path.name}"
        _print(fit, title, json, heard, figures)
        write_plot(fit, plot)


@app.command()
def sizing(
    path: TableFile,
    size: Annotated[str | None, typer.Option(metavar="NAME", help="The true sizes, by heading or number.")] = None,
    measured: Annotated[str | None, typer.Option(metavar="NAME", help="The measured sizes.")] = None,
    scale: Scale = "linear",
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Regress measured on true size."""
    from jaxrel.tables.trials import read_measurements

    reading: dict[str, Any] = {"size": size, "measured": measured, "sheet": sheet, "decimal": decimal}
    with _fitting(path, plot, decimal) as heard:
        with _of_table(path):
            trial = read_measurements(path, **reading)
            from jaxrel.nde.sizing_fit import fit_sizing

            fit = fit_sizing(trial.sizes, trial.readings, scale=scale)
        figures = _fields(fit, "intercept", "slope", "std", "standard_errors", "scale")
        figures["columns"] = [heading.name or heading.place + 1 for heading in trial.headings]
        _print(fit, f"Fit to {trial.headings[1]} against {trial.headings[0]} in {path.name}", json, heard, figures)
        write_plot(fit, plot)


def _geometry(kind: str | None, width: float | None, y: float | None, table: Path | None, decimal: Any) -> Any:
    from jaxrel.cases.kinds import COLUMNS, KINDS
    from jaxrel.fracture.geometry import Geometry
    from jaxrel.tables.columns import read_headed

    kinds = KINDS[Geometry]
    if table is not None:
        if (kind, width, y) != (None, None, None):
            raise ModelError("Give --k-table alone, with no --geometry, --width or --y.")
        with about(table):
            found = read_headed(table, COLUMNS[kinds["table"]], decimal=decimal)
            return kinds["table"](**{name: values for name, (_, values) in found.items()})
    kind = one_of("geometry", kind or "constant", ("constant", "centre-crack", "edge-crack"))
    if (kind == "constant") != (width is None):
        raise ModelError("goes with --geometry centre-crack or edge-crack, and they need it.", "width")
    if y is not None and kind != "constant":
        raise ModelError("is only for --geometry constant.", "y")
    return kinds[kind](1.0 if y is None else y) if width is None else kinds[kind](width)


def _stress_range(text: str | None) -> float | None:
    """The number, if it is one and not the name of a column."""
    try:
        number = float(text or "")
    except ValueError:
        return None
    if not 0 < number < math.inf:
        raise ModelError(f"must be positive and finite, but is {number:g}.", "stress_range")
    return number


def _tell_of_start(done: int, total: int) -> None:
    if done == 0:
        tell("Sampling...")


def _growth_figures(fit: Any) -> dict[str, Any]:
    check, (r_hat, size) = fit.check, fit.chains.worst()
    scores = "specimens", "lives", "medians", "inside", "life_ratio", "predicted_scatter", "measured_scatter"
    return {name: figures[0] for name, figures in fit.summary().items()} | {
        "intervals": {name: figures[1:] for name, figures in fit.summary().items()},
        "specimens": fit.specimens,
        "constants": fit.constants,
        "check": None if check is None else _fields(check, *scores),
        "r_hat": r_hat,
        "effective_size": size,
        "divergences": fit.chains.divergences,
    }


@app.command()
def growth(
    path: TableFile,
    stress_range: Annotated[
        str | None, typer.Option(metavar="X|NAME", help="That of the tests, or in a long table its column.")
    ] = None,
    geometry: Annotated[
        str | None, typer.Option(metavar="KIND", help="constant (the default), centre-crack or edge-crack.")
    ] = None,
    width: Annotated[float | None, typer.Option(metavar="X", help="Of a plate with a centre or edge crack.")] = None,
    y: Annotated[float | None, typer.Option(metavar="X", help="The constant geometry factor; by default 1.")] = None,
    k_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="K per unit of stress or load, against size.", readable=False)
    ] = None,
    size: Annotated[str | None, typer.Option(metavar="NAME", help="The sizes, by heading or number.")] = None,
    cycles: Annotated[str | None, typer.Option(metavar="NAME", help="The cycles, likewise.")] = None,
    specimen: Annotated[str | None, typer.Option(metavar="NAME", help="The names, in a long table.")] = None,
    check: Annotated[
        str, typer.Option(metavar="even|none|A,B", help="The specimens that a second fit leaves out and predicts.")
    ] = "even",
    draws: Annotated[int, typer.Option(metavar="N", help="For each of four chains.")] = 1000,
    warmup: Annotated[int, typer.Option(metavar="N", help="The steps before those.")] = 500,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**63, help="Of the chains.")] = 0,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Fit Paris' law, with its scatter, to crack size against cycles for many specimens."""
    from jaxrel.report.progress import progress_bar
    from jaxrel.tables.specimens import read_specimens

    reading: dict[str, Any] = {"size": size, "cycles": cycles, "specimen": specimen, "sheet": sheet, "decimal": decimal}
    left_out = {"even": "even", "none": None}.get(check.lower(), [name.strip() for name in check.split(",")])
    options: dict[str, Any] = {"check": left_out, "key": seed, "draws": draws, "warmup": warmup}
    with _fitting(path, plot, decimal) as heard:
        if k_table is not None:
            check_plot(plot, k_table)
        stress = _stress_range(stress_range)
        with _of_table(path):
            table = read_specimens(path, stress=stress_range if stress is None else None, **reading)
            if stress is not None and table.stress_ranges is not None:
                raise ModelError("is a number, but the table has a column of them. Leave it out.", "stress_range")
        from jaxrel.updating.fit_growth import fit_growth

        options["geometry"] = _geometry(geometry, width, y, k_table, decimal)
        options["stress_range"] = table.stress_ranges if stress is None else stress
        options["progress"] = progress_bar() if sys.stderr.isatty() else _tell_of_start
        with _of_table(path):
            fit = fit_growth(table.sizes, table.cycles, specimens=table.specimens, **options)
        _print(fit, f"Fit to {table.described} in {path.name}", json, heard, _growth_figures(fit))
        write_plot(fit, plot)
