"""Tables of one quantity against another, such as K against size or a gain against frequency."""

import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, warn
from jaxrel.tables.headings import Heading, Role
from jaxrel.tables.notation import Decimal
from jaxrel.tables.reader import Table, Unfit


@dataclasses.dataclass(frozen=True)
class Curve:
    """A kind of table. `roles` has the fields of the model that its two columns fill."""

    roles: Mapping[str, Role]
    unfit: Unfit = dataclasses.field(default_factory=dict)
    # For a field, a column that gives it in another form, and that the user must name.
    instead: Mapping[str, Role] = dataclasses.field(default_factory=dict)
    optional: Mapping[str, Role] = dataclasses.field(default_factory=dict)

    @property
    def all_roles(self) -> list[Role]:
        return [*self.roles.values(), *self.instead.values(), *self.optional.values()]


SIZE = Role("size_column", "sizes", "a|sizes?|depth|crack|flaw", "half|defect|height")
LENGTH = Role("length_column", "full lengths, which are halved", "2[ac]")
Y = Role("y_column", "geometry factors Y", "y")
REFERENCE = Role("reference_column", "reference stresses", "reference|(s|σ|sigma)?ref", "stress(es)?|s|σ|sig(ma)?")
_K = "stress|intensity|factor|i|range|eff|max"
_NOT_SIZES = {
    r"(?<![\w.])2 ?[ac]\b|(full|total|overall)( crack| flaw)? length": (
        "holds full lengths, and the size is half of that. To halve them, add length_column = {name}. "
        "If they are the sizes, add size_column = {name}."
    ),
    r"^[ac] ?/ ?[a-z]\b|(relative|normali[sz]ed) (crack|depth|size)": "holds a ratio. Give the sizes themselves.",
}
_NOT_K = {
    r"^(y|f|β|beta|m ?k)\b|^(?!k\b).*(geometr|shape|correction).*(factor|function)"
    r"|(normali[sz]ed|dimensionless) (k|sif)|^k ?i? ?/ ?(k(?![a-z])|\(?[sσ].*(√|sqrt))": (
        "seems to hold the factor Y of K = Y S √(πa), and not K. If so, add y_column = {name}. "
        "If it holds K, add column = {name}."
    ),
}
K_TABLE = Curve(
    {"sizes": SIZE, "k": Role("column", "stress intensities", "[dδ]?ki?|kmax|sif|intensity", f"{_K}|delta")},
    _NOT_SIZES | _NOT_K,
    {"sizes": LENGTH, "k": Y},
    {"reference_stresses": REFERENCE},
)
STRENGTHS = Curve(
    {"sizes": SIZE, "strengths": Role("column", "strengths", "strengths?|stress", "residual|critical|failure")},
    _NOT_SIZES,
    {"sizes": LENGTH},
)
PROFILE = Curve(
    {
        "depths": Role(
            "depth_column", "depths", "x|depths?|distance|position|path", "from|below|under|surface|wall|through"
        ),
        "stresses": Role(
            "column", "stresses", "stress(es)?|s|σ|sig(ma)?|s(11|22|33|xx|yy|zz)", "hoop|axial|normal|residual|opening"
        ),
    },
    {
        r"^[xzd] ?/ ?[tb]\b|(relative|normali[sz]ed) (depth|distance|position)": "holds a ratio. Give depths.",
        r"(?i)mises|tresca|equivalent": "has no sign. Give the stress that is normal to the crack.",
    },
)
GROWTH_RATES = Curve(
    {
        "delta_k": Role("delta_k_column", "ranges of K", "(d|δ|delta)?k|delta|δ|sif|intensity", _K),
        "rates": Role("column", "growth rates", "rates?|da|dadn|growth", "dn|crack|cycle"),
    }
)
GROWTH_CURVE = Curve(
    {
        "times": Role("time_column", "times", "times?|t|n|cycles|flights|years?|days|hours", "number|no|service"),
        "sizes": SIZE._replace(key="column"),
    },
    {words: why.replace("size_column", "column") for words, why in _NOT_SIZES.items()},
    {"sizes": LENGTH},
)
DETECTION = Curve(
    {
        "sizes": SIZE._replace(words=f"{SIZE.words}|length"),
        "probabilities": Role("column", "probabilities of detection", "pod|probability|probabilities", "detection"),
    }
)
_FREQUENCY = Role(
    "frequency_column", "frequencies", "f|freq(uency)?|hertz|hz|omega|w|ω|period|t", "wave|angular|circular|time"
)
_PHASES = {r"phase|angle|\bdeg|°|\(rad\)": "holds phases. Give the amplitudes."}
SPECTRUM = Curve(
    {
        "frequencies": _FREQUENCY,
        "levels": Role("column", "spectral densities", "density|psd|levels?|spectrum|s|g", "spectral|power|stress|f|ω"),
    },
    _PHASES,
)
TRANSFER = Curve(
    {
        "frequencies": _FREQUENCY,
        "gain": Role("column", "gains", "gain|rao|amplitude|magnitude|h|transfer", "stress|function|abs|f|ω"),
    },
    _PHASES | {r"squared|(rao|gain|h|\||\)) ?(\^2|²)": "holds the square of the gain. Give the gain itself."},
)


class Columns(NamedTuple):
    values: dict[str, np.ndarray]
    headings: dict[str, Heading]
    account: str


def read_curve(
    path: Path, curve: Curve, *, sheet: str | None = None, decimal: Decimal | None = None, **names: str | None
) -> Columns:
    """`names` gives columns to roles, by their keys."""
    table = Table.of(path, curve.all_roles, names, sheet, decimal)
    if [heading.name.lower() for heading in table.headings] != ["x", "y"]:  # those are any two axes
        table.set_aside(curve.unfit)
    roles = dict(curve.roles)
    for field, role in curve.instead.items():
        if table.named(role) and table.named(roles[field]):
            raise ModelError(f"give {role.key} or {roles[field].key}, and not both.")
        roles[field] = role if table.named(role) else roles[field]
    is_chosen = table.named([*roles.values()][-1]) is not None
    more = {field: heading for field, role in curve.optional.items() if (heading := table.find(role))}
    headings = dict(zip(roles, table.require(*roles.values(), first_leads=is_chosen), strict=True))
    for field, heading in more.items():
        role = curve.optional[field]
        if table.named(role) or len({*table.cells(heading)}) > 1:
            headings[field], roles[field] = heading, role
        else:  # it may be the stress at which K was found
            warn(f"{heading} is the same in every row, and is not used. For {role.what}, add {role.line(heading)}.")
    table.read([*headings.values()])
    values = {field: table.numbers(h, roles[field].what) * h.multiplier() for field, h in headings.items()}
    for field, heading in headings.items():
        if re.search(r"(?i)%|per ?cent", heading.label) and not any(c.endswith("%") for c in table.cells(heading)):
            if field != "probabilities":
                raise ModelError(f"{heading} is in per cent. Give the plain values.")
            values[field] /= 100 if values[field].max() > 1 else 1  # a workbook holds 90 % as 0.9
    if roles.get("sizes") == curve.instead.get("sizes", ...):
        values["sizes"] /= 2
    if roles.get("k") == curve.instead.get("k", ...):
        values["k"] *= np.sqrt(math.pi * values["sizes"].clip(0))
    return Columns(values, headings, table.close())
