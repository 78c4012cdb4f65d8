"""The report of a list of flaws: a chart of them all against the acceptance curve, and the dig list."""

import functools
from collections.abc import Sequence

import numpy as np

from jaxrel.batch.boundary import boundary
from jaxrel.batch.results import BatchResult
from jaxrel.batch.solving import has_deterministic_limit
from jaxrel.batch.verdict import ACCEPT, REJECT
from jaxrel.cases.case import Case
from jaxrel.cases.wording import duration, length, period_name, time_unit
from jaxrel.core.results import Table
from jaxrel.report import weld_charts
from jaxrel.report.page import fill, image

MOST_LISTED = 2000  # rows of each table. The CSV has them all
_LENGTHS = 8  # at which the curve is found


def _criterion(case: Case) -> str:
    """A sentence that says what a flaw must meet to be accepted."""
    parts, service = [], case.service
    if has_deterministic_limit(case):
        allowance = getattr(case.acceptance, "sizing_allowance", None)
        flaw = "it" if allowance is None else f"it, with an allowance of {length(case, allowance)} on its depth,"
        required = duration(case, service.life * (1 if service.life_factor is None else service.life_factor))
        parts.append(f"{flaw} {'stands' if case.is_timeless else f'lasts {required}'}")
    if service.target_pf is not None and not case.is_certain:
        span = "" if service.target_per == "life" else f" in each {period_name(case)}"
        parts.append(f"its Pf{span} stays under {service.target_pf:.3g} until {duration(case, service.life)}")
    return f"A flaw is accepted if {' and '.join(parts)}." if parts else "The case has no criterion to judge by."


def _chart(result: BatchResult, depths: np.ndarray, lengths: np.ndarray) -> str | None:
    known, case = ~np.isnan(depths), result.case
    if not known.any():
        return None
    has_lengths = not np.isnan(lengths[known]).any()
    places = lengths if has_lengths else np.arange(1.0, len(depths) + 1)
    span = np.geomspace(0.9 * places[known].min() + 1e-9, 1.1 * places[known].max() + 1e-9, _LENGTHS)
    limits = boundary(case, span.tolist() if has_lengths else [None], float(np.median(depths[known])) + 1e-9)
    verdicts, curve = np.array(result.verdict), (span, np.broadcast_to(limits, span.shape))
    marks = {verdict: (places[verdicts == verdict], depths[verdicts == verdict]) for verdict in (ACCEPT, REJECT, "")}
    draw = functools.partial(weld_charts.flaws, marks=marks, curve=curve, unit=case.units.length, by_length=has_lengths)
    return image(draw, 4.4)


def render(result: BatchResult, extents: np.ndarray, listing: Sequence[str]) -> str:
    """`extents` has a row of the depths and one of the lengths. `listing` is the name of the table and its digest."""
    case, urgent, (depths, lengths) = result.case, result.urgent.tolist(), extents
    sizes = {name: values for name, values in (("depth", depths), ("length", lengths)) if not np.isnan(values).all()}

    def listed(verdict: str) -> Table:
        indices = [index for index in urgent if result.verdict[index] == verdict][:MOST_LISTED]
        if not indices:
            return []
        headings, *rows = result.table(indices, dict(sizes))
        units = dict.fromkeys((*sizes, "acceptable_size"), case.units.length)
        units |= dict.fromkeys(("time_to_target", "life"), time_unit(case))
        named = [name.replace("_", " ") + f" ({units.get(name)})" * bool(units.get(name)) for name in headings]
        return [[cell for cell, name in zip(row, headings, strict=True) if name != "verdict"] for row in (named, *rows)]

    remarks: dict[str, list[str]] = {}
    for index, status in enumerate(result.status):
        if status != "ok":
            remarks.setdefault(status, []).append(result.labels[index])
    joined = [
        [group.name(result.labels), length(case, group.depth), length(case, group.length)]
        for group in result.joined[:MOST_LISTED]
    ]
    return fill(
        "list.html",
        case,
        answer=f"{len(result.pf):,} row{'s' * (len(result.pf) != 1)}: {result.verdicts()}. {_criterion(case)}",
        notes=result.notes,
        accounts=result.accounts[:1],
        images={"flaws": _chart(result, depths, lengths)},
        rejected=listed(REJECT),
        accepted=listed(ACCEPT),
        undecided=listed(""),
        failed=[[result.labels[at], result.status[at].removeprefix("error: ")] for at in result.failed[:MOST_LISTED]],
        remarks=[[", ".join(rows), status] for status, rows in remarks.items() if not status.startswith("error")],
        joined=joined,
        most=MOST_LISTED if len(result.pf) > MOST_LISTED else None,
        listing=list(listing),
    )
