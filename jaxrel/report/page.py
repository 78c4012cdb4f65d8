"""The report: one HTML file that needs nothing beside it."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib import resources

import jinja2
import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel import __version__
from jaxrel.cases import deterministic_summary, pipe_summary, summary, upkeep_summary
from jaxrel.cases.run import CaseResult
from jaxrel.report import verification
from jaxrel.report.plots import charts_of

_HEIGHTS = {"importance": 2.4, "elasticities": 4.2}


def picture(draw: Callable[[Axes], None], height: float, form: str) -> bytes:
    """A chart as the content of a file, of the `form` svg, png or pdf."""
    file = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "jaxrel", "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show a name that the font lacks
        figure = Figure(figsize=(8, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(file, format=form, dpi=150, metadata={"Date": None} if form == "svg" else None)
    return file.getvalue()


def _image(draw: Callable[[Axes], None], height: float) -> str:
    """A chart as a data address. As an image, nothing in it can act on the page."""
    return "data:image/svg+xml;base64," + base64.b64encode(picture(draw, height, "svg")).decode()


def render(result: CaseResult) -> str:
    source = resources.files("jaxrel.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    case = result.case
    return environment.from_string(source).render(
        case=case,
        result=result,
        answer=summary.answer(result),
        limit_figures=summary.limit_figures(result),
        inputs=summary.inputs(case),
        long_lists=summary.long_lists(case),
        hand_checks=summary.hand_checks(case),
        over_time=summary.over_time(result),
        comparison=summary.comparison(result),
        upkeep=upkeep_summary.sections(result),
        pipes=pipe_summary.sections(result),
        deterministic=deterministic_summary.figures(result),
        fixed_values=deterministic_summary.fixed_values(result),
        criteria=deterministic_summary.chart(result),
        walks=verification.walks(result),
        formulas=verification.formulas(case),
        files=verification.files(case),
        images={name: _image(draw, _HEIGHTS.get(name, 3.8)) for name, draw in charts_of(result).items()},
        version=__version__,
    )
