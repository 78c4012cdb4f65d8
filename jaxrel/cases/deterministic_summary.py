"""The deterministic assessment and the acceptance chart, in words and small tables."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.assessment.deterministic import names_of
from jaxrel.cases.case import Case
from jaxrel.cases.wording import duration, length, percent, period_name
from jaxrel.core.results import Table, show

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult

_MODES = {"growth": "by growth to critical_size", "overload": "by fracture or collapse", "none": "never"}
_FAILS = {"leak": "leaks", "rupture": "ruptures"}


def _is_line(case: Case) -> bool:
    return case.acceptance is not None and case.acceptance.welds is not None


def _check(result: "CaseResult") -> Table:
    """The point on the failure assessment diagram, and the reserve factor, of a flaw that does not grow."""
    assert result.deterministic is not None
    path = result.deterministic.path
    rows = [] if path.lr is None or path.kr is None else [["Lr", show(path.lr[0])], ["Kr", show(path.kr[0].max())]]
    return rows + ([] if path.reserve is None else [["reserve factor on the stress", show(path.reserve)]])


def _timeless_answer(result: "CaseResult") -> str:
    found, case = result.deterministic, result.case
    assert found is not None
    subject = "The flaw" if case.is_certain else "With the inputs at their characteristic values, the flaw"
    sentence = f"{subject} {'stands' if found.life > 0 else _FAILS.get(str(found.outcome), 'fails')}"
    sentence += f", with a reserve factor of {float(found.path.reserve):.3g} on the stress."  # type: ignore[arg-type]
    if found.largest == 0:
        return f"{sentence} No flaw stands."
    allowed = f" Less the sizing allowance, the limit is {length(case, found.size)}." * bool(found.size < found.largest)
    return f"{sentence} The largest flaw that stands is {length(case, found.largest)}.{allowed}"


def answer(result: "CaseResult") -> str:
    found, case, carried = result.deterministic, result.case, result.carried
    if found is None:
        return ""
    if case.is_timeless:
        return _timeless_answer(result)
    required, critical = duration(case, found.required_life), length(case, found.critical_size)
    fails = _FAILS.get(str(found.outcome), "fails")
    fate = f"{fails} after {duration(case, found.life)}, at a size of {critical}"
    fate = f"{fails} at once" if found.life == 0 else "never fails" if found.mode == "none" else fate
    if not case.is_certain:
        sentences = ["With the inputs at their characteristic values,"]
    else:
        sentences = [f"The flaw {fate}. It {'lasts' if found.life >= found.required_life else 'does not last'} the"]
        sentences += [f"{required} required, and"]
    if found.status == "not-needed" or found.largest == 0:
        return " ".join([*sentences, f"{'no' if found.largest == 0 else 'any'} flaw lasts {required}."])
    sentences.append(f"the largest flaw that lasts {required} is {length(case, found.largest)}.")
    if found.size == 0:
        sentences.append("The sizing allowance takes all of it.")
    elif found.size < found.largest:
        sentences.append(f"Less the sizing allowance, the limit is {length(case, found.size)}.")
    if carried is not None:
        whose = "a line of the welds that it keeps has" if _is_line(case) else "the welds that it keeps have"
        kept = f", and {whose} {float(carried.pf):.3g}" if math.isfinite(carried.pf) else ""
        span = "over the life" if case.service.target_per == "life" else f"in the worst {period_name(case)}"
        sentences.append(f"A flaw at that limit has a Pf of {float(carried.pf_at_limit):.3g} {span}{kept}.")
    return " ".join(sentences)


def figures(result: "CaseResult") -> Table:
    found, case, carried = result.deterministic, result.case, result.carried
    if found is None:
        return []
    life = "endless" if found.mode == "none" else duration(case, found.life)
    sizes = {
        "size at which it fails": found.critical_size,
        "its full length": found.critical_length,
        f"largest flaw that lasts {duration(case, found.required_life)}": found.largest,
        "limit, less the sizing allowance": found.size,
    }
    rows = [["life of the initial flaw", life], ["it fails", _MODES[str(found.mode)]]]
    rows += [["and then", f"it {_FAILS[str(found.outcome)]}"]] if str(found.outcome) in _FAILS else []
    if case.is_timeless:
        rows = _check(result) + rows[2:]
        sizes = {"largest flaw that stands": found.largest, "limit, less the sizing allowance": found.size}
    known = {label: size for label, size in sizes.items() if size is not None and not math.isnan(size)}
    rows += [[label, length(case, size) if size < np.inf else "any"] for label, size in known.items()]
    if carried is not None:
        rows.append(["welds that it rejects", percent(carried.rejected)])
        rows += [[f"Pf of {'a line of ' * _is_line(case)}the welds that it keeps", show(carried.pf)]] * bool(
            math.isfinite(carried.pf)
        )
        rows.append(["Pf of a flaw at that limit", show(carried.pf_at_limit)])
    return rows


def fixed_values(result: "CaseResult") -> Table:
    if result.deterministic is None or result.case.is_certain:
        return []
    names = names_of(result.case.component)
    chosen = {names[name]: value for name, value in (result.case.characteristic or {}).items() if name in names}
    values = {name: f"{float(value):.5g}" for name, value in result.deterministic.fixed.items()}
    values |= {"stress": "of its largest value in the time"} if "stress" in names else {}
    rows = [[name, f"{chosen.get(name, '50, by default')}", value] for name, value in values.items()]
    return [["variable", "percentile", "value"], *rows]


def chart(result: "CaseResult") -> Table:
    return [] if result.chart is None else result.chart.table(result.case.units.length)


def sections(result: "CaseResult") -> dict[str, Table]:
    """For the terminal, where the chart's headings take two rows."""
    found = {"Deterministic assessment": figures(result), "Characteristic values": fixed_values(result)}
    if result.chart is None:
        return found
    names, kinds, _ = zip(*result.chart.curves(), strict=True)
    unit = f", in {result.case.units.length}" if result.case.units.length else ""
    heading = f"Acceptable height of a flaw against its full length{unit}"
    return found | {heading: [["", *names], ["length", *kinds], *chart(result)[1:]]}
