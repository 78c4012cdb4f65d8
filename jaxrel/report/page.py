"""The report: one HTML file that needs nothing beside it."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel import __version__
from jaxrel.cases import (
    band_summary,
    deterministic_summary,
    input_tables,
    inspection_summary,
    pipe_summary,
    remaining_service,
    structure_summary,
    summary,
)
from jaxrel.cases.case import Case
from jaxrel.cases.run import CaseResult
from jaxrel.report import verification
from jaxrel.report.plots import charts_of, diagram_of
from jaxrel.report.walks import cracks_of, walks

_HEIGHTS = {"importance": 2.4, "measure": 2.4, "elasticities": 4.2}


def picture(draw: Callable[[Axes], None], height: float, form: str) -> bytes:
    """A chart as the content of a file, of the `form` svg, png or pdf."""
    file = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "jaxrel", "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show a name that the font lacks
        figure = Figure(figsize=(8, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(file, format=form, dpi=150, metadata={"Date": None} if form == "svg" else None)
    return file.getvalue()


def image(draw: Callable[[Axes], None], height: float) -> str:
    """A chart as a data address. As an image, nothing in it can act on the page."""
    return "data:image/svg+xml;base64," + base64.b64encode(picture(draw, height, "svg")).decode()


def fill(template: str, case: Case, **content: Any) -> str:
    """One of the pages of this folder. Every text that goes into it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxrel.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    of_case = {
        "title_block": verification.title_block(case),
        "inputs": input_tables.inputs(case),
        "version": __version__,
    }
    of_case |= {"formulas": verification.formulas(case), "files": verification.files(case)}
    return environment.get_template(template).render(case=case, **of_case, **content)


def render(result: CaseResult) -> str:
    """The HTML report of a result."""
    case, cracks, charts = result.case, cracks_of(result), charts_of(result)
    charts |= {"diagram": diagram_of(cracks)} if "diagram" in charts else {}
    return fill(
        "page.html",
        case,
        result=result,
        answer=summary.answer(result),
        limit_figures=summary.limit_figures(result),
        long_lists=input_tables.long_lists(case),
        hand_checks=summary.hand_checks(case),
        over_time=summary.over_time(result),
        band=band_summary.sections(result)[band_summary.BAND],
        shares=band_summary.sections(result)[band_summary.SHARES],
        comparison=summary.comparison(result),
        inspected=inspection_summary.sections(result),
        sections=remaining_service.sections(result) | pipe_summary.sections(result),
        structure=[*structure_summary.sections(result).values()],
        deterministic=deterministic_summary.figures(result),
        fixed_values=deterministic_summary.fixed_values(result),
        criteria=deterministic_summary.chart(result),
        walks=walks(result, cracks),
        images={name: image(draw, _HEIGHTS.get(name, 3.8)) for name, draw in charts.items()},
    )
