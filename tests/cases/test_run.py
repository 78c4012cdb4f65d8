import base64
import dataclasses
import functools
import html.parser
import json
import re

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import ndtri
from support import RISER, SHARED, close, lognormal, needs_public_data

import jaxrel as rel
from jaxrel.cases.as_json import as_json
from jaxrel.report.page import render

TITLE = "<script>alert(1)</script> & $x$"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The riser with ultrasonic screening. Every variation has the same form, so it compiles once."""
    path = tmp_path_factory.mktemp("case") / "weld.toml"
    text = (
        RISER.replace("Riser girth weld", TITLE)
        + 'pod = { kind = "log-logistic", a50 = 0.8, a90 = 1.3 }\nsizing_std = 0.4\n'
    )

    @functools.cache
    def run(target, *changes):
        changed = text.replace("1e-5", str(target)) + "[analysis]\ntimes = [5, 25]\nseed = 4\n"
        for old, new in changes:
            changed = changed.replace(old, new)
        path.write_text(changed)
        return rel.run(rel.load_case(path))

    yield run
    pyplot.close("all")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_json_of_a_found_limit(run):
    document = strict(as_json(run(1e-4)))
    assert (document["format"], document["seed"], document["times"], document["warnings"]) == (1, 4, [5, 25], [])
    assert document["pf"] == close([2.010e-5, 8.777e-4], 0.01)
    assert all(len(document[key]) == 2 for key in ("annual_pf", "pf_cov", "beta"))
    assert sum(document["importance"].values()) == pytest.approx(1)
    acceptance = document["acceptance"]
    assert (acceptance["status"], acceptance["size"]) == ("found", close(2.590, 0.002))
    assert acceptance["elasticities"]["cycles.scale"] == close(3 * acceptance["elasticities"]["life"], 1e-3)


@pytest.mark.parametrize(("target", "status", "pf"), [(1e-2, "not-needed", 8.777e-4), (1e-6, "unreachable", 1.02e-5)])
def test_no_limit_is_null_in_json_and_plain_in_words(run, target, status, pf):
    result = run(target)
    document = strict(as_json(result))
    assert [document["acceptance"][key] for key in ("status", "size", "pf")] == [status, None, close(pf, 0.005)]
    assert document["converged"]
    assert status.split("-")[-1] in repr(result).split("\n\n")[1]
    assert len(Page(render(result)).images) == 4


def test_with_no_period_the_yearly_pf_is_null(run):
    assert strict(as_json(run(1e-4, ('"year"', '"block"'))))["annual_pf"] is None


def test_a_warning_reaches_the_json_and_the_report(run):
    with pytest.warns(rel.ReliabilityWarning, match="Check the units"):
        result = run(1e-4, ('"mm"', '"m"'))
    assert "Check the units" in strict(as_json(result))["warnings"][0]
    assert "Check the units" in render(result)


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.images, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.images += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_a_title_stays_text(run):
    page = Page(render(run(1e-4)))
    assert TITLE in page.text
    assert not page.tags & {"script", "link"}
    assert float(re.search(r"The largest acceptable flaw is (\S+) mm", page.text)[1]) == close(2.590, 0.002)
    assert rel.__version__ in page.text
    assert len(page.images) == 5
    assert all(b"<svg" in base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")) for image in page.images)


def test_the_plots_show_the_result(run):
    result = run(1e-4)
    np.testing.assert_allclose(rel.plot(result).containers[0].lines[0].get_ydata().astype(float), result.pf)
    times, curve = max((line.get_data() for line in rel.plot(result).lines), key=lambda data: len(data[0]))
    assert (len(times), curve[9]) == (25, close(5.910e-5, 0.06))  # over the life, though two times were asked for
    sizes, pf = rel.plot(result.acceptance).lines[0].get_data()
    assert np.interp(2.590, sizes, pf) == close(1e-4, 0.02)
    at_start = {line.get_label(): line.get_ydata()[0] for line in rel.plot(result, "sizes").lines}
    assert at_start["95th percentile"] == close(lognormal(1.2, 0.8, ndtri(0.95)), 0.01)
    ax = pyplot.figure().add_subplot()
    assert rel.plot(result.assessment, "importance", ax=ax).get_yticklabels()[-1].get_text() == "initial_size"
    with pytest.raises(rel.ModelError, match='Did you mean "sizes"'):
        rel.plot(result, "size")


def test_a_users_words_are_not_read_as_a_formula(run):
    result = run(1e-4)
    case = dataclasses.replace(result.case, units=dataclasses.replace(result.case.units, time=r"$\frac{$"))
    assert len(Page(render(dataclasses.replace(result, case=case, acceptance=None))).images) == 3


@needs_public_data
def test_the_north_atlantic_riser_meets_its_reference_values():
    case = rel.load_case(SHARED / "cases" / "riser-north-atlantic.toml")
    result = rel.acceptable_flaw(case.component, life=25, target_pf=1e-5)
    assert (result.size, result.rejected, result.curve.pf[-1]) == close((1.443, 0.270, 6.429e-4), 0.005)
