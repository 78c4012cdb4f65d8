"""The band on Pf in words, in tables and as JSON."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.cases.input_tables import in_full
from jaxrel.cases.wording import duration, percent
from jaxrel.core.results import Table, show

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult

BAND, SHARES = "Pf over what is not known", "Worth measuring"
_FIELDS = ("percentiles", "pf", "cov", "importance", "importance_error", "converged")


def answer(result: "CaseResult") -> str:
    """A sentence or two on the band at the last time; or none."""
    band, case, last = result.assessment.band, result.case, int(np.argmax(result.times))
    if band is None or np.isnan(band.pf[:, last]).any():
        return ""
    low, _, high = np.asarray(band.pf[:, last])
    figure = "the unscreened Pf" if case.seeks_limit else "Pf"
    when = "" if case.is_timeless else f" by {duration(case, result.times[last])}"
    sentence = (
        f"For lack of knowledge of {' and '.join(case.analysis.epistemic)}, {figure}{when} could be from {low:.2g} to "
        f"{high:.2g} (its 5th and 95th percentiles)."
    )
    return sentence + f" Most worth measuring is {band.most_worth_measuring}." * (len(band.importance) > 1)


def sections(result: "CaseResult") -> dict[str, Table]:
    """The percentiles at each time that has them, and the share of each input. Both are empty with no band."""
    if (band := result.assessment.band) is None:
        return {BAND: [], SHARES: []}
    rows = [
        [in_full(time), *(f"{show(pf)} ± {100 * cov:.2g} %" for pf, cov in zip(pfs, covs, strict=True))]
        for time, pfs, covs in zip(np.asarray(result.times), np.asarray(band.pf).T, np.asarray(band.cov).T, strict=True)
        if not np.isnan(pfs).any()
    ]
    shares = sorted(band.importance.items(), key=lambda item: -float(item[1]))
    return {
        BAND: [["time", *(f"{level:g}th percentile" for level in np.asarray(band.percentiles))], *rows] if rows else [],
        SHARES: [
            ["input", "share of the variance of β", "error"],
            *([name, percent(share), f"{100 * float(band.importance_error[name]):.1f} %"] for name, share in shares),
        ],
    }


def as_fields(result: "CaseResult") -> dict[str, Any]:
    """Its key of the JSON."""
    if (band := result.assessment.band) is None:
        return {"band": None}
    named = {"epistemic": result.case.analysis.epistemic, "most_worth_measuring": band.most_worth_measuring}
    return {"band": named | {name: getattr(band, name) for name in _FIELDS}}
