"""What stands over a column: its name, its unit and any multiplier, and the role that those words give it."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxrel.core.errors import ModelError, quoted
from jaxrel.core.units import MEGAPASCALS, METRES, factor_of
from jaxrel.tables.cells import Kind

LENGTHS = METRES | {"nm": 1e-9, "μm": 1e-6, "micron": 1e-6, "inches": 0.0254, "feet": 0.3048, "thou": 2.54e-5}
LENGTHS |= {f"{x}met{end}": size for x, size in (("", 1), ("centi", 1e-2), ("milli", 1e-3)) for end in ("re", "er")}
_NEWTONS = {"N": 1, "daN": 10, "kN": 1e3, "MN": 1e6, "kg": 9.80665, "kgf": 9.80665, "kp": 9.80665, "kip": 4448.222}
STRESSES = {
    f"{force}/{length}{square}": newtons / LENGTHS[length] ** 2 / 1e6
    for force, newtons in (_NEWTONS | {"lb": 4.448222, "lbf": 4.448222}).items()
    for length in ("mm", "cm", "m", "in", "ft")
    for square in ("2", "²", "^2")
} | {**MEGAPASCALS, "hPa": 1e-4, "psf": 4.788e-5, "tsi": 15.44}
PER_AREA = r"(?<![A-Za-z])[A-Za-z]{1,3}/(?:[cm]?m|in|ft)\^?[2²]"
_UNIT_WORD = (
    r"[hkmg]?pa|[kpt]si|psf|barg?|[km]?nm?|kips?|lbf?|[cmnµμu]?m|in|inch(es)?|ft|feet|mils?|microns?|\w*met(re|er)s?"
    r"|[mµμun]?s|secs?|seconds?|minutes?|h|hrs?|hours?|d|days?|y|yrs?|years?|k?hz|rad|deg[ct]?|[µμu][eε]|microstrain"
    r"|m?v|c|sqrt|root"
)
_UNIT = re.compile(
    rf"(?i)(?:(?:(?:{_UNIT_WORD}|min|mo|dy|mn|nmi|ts|rn)(?![^\W\d_²])|(?<=/)cycles?|[-\d^.²/*·%°√() ]))+"
)
# The time that counts are for, as in "per year" or "in 25 years".
SPAN = (
    r"(?:\b(?:per|in|for|over) |/ ?)?(?:\d[\d.,]*[ -]?)?(?<![a-z])(?:years?|yrs?|annum|months?|weeks?|days?|hours?)\b"
)
_SCALE = re.compile(
    r"(?i)\b(thousands?|millions?|billions?|mio|tsd|(k|m|kilo|mega)[ -]?cyc(les?)?)\b|'000|\b(1,?)?000s\b"
    r"|((?<![a-z])(?-i:[x×*]) ?|(?<![\w.]))(10 ?(\^|\*\*)[-+(]*\d+|10[⁻³⁴⁵⁶⁹]+|10?e[-+]?\d+)"
    r"|(?<![a-z])(?-i:[x×*]) ?(1[,.']000|10)[\d,.']*|(?:(?<=[/(\[])|(?<=/ )|(?<=in ))1[,.']?000[,.'0]*\b"
    r"|(?<=[(\[])(e[-+]?\d+|(?-i:[kM]))(?=[)\]])|(?<=cycles )(\(m\)|(k|m|e\d)$)|(?<![a-z])(log|ln|lg|db)(10)?(?![a-z])"
)
_MULTIPLIERS = {
    1e3: r"(?i)thousands?|k(ilo)?([ -]?cyc\w*)?|'000|000s|tsd|([x×*] ?)?(10\^3|10³|1?e\+?0?3|1,?000s?)",
    1e6: r"(?i)millions?|mio|(?-i:M)|(m|mega)[ -]?cyc\w*|([x×*] ?)?(10\^6|10⁶|1?e\+?0?6)",
}


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def is_unit(text: str) -> bool:
    return len(text) < 40 and _UNIT.fullmatch(text.strip("[] ")) is not None


def _bare(name: str) -> str:
    """Without a unit in brackets."""
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name)


@dataclasses.dataclass(frozen=True, order=True)
class Heading:
    """What stands over one column. `below` holds the cells between its name and the data, such as a unit."""

    place: int  # in a row, from 0
    name: str
    below: tuple[str, ...] = ()
    kind: Kind = "number"

    @functools.cached_property
    def label(self) -> str:
        """All that stands over the column."""
        below = (cell if cell[0] in "([" else f"({cell})" for cell in self.below if cell)
        return " ".join([self.name, *below])[:300].replace("_", " ").replace("∆", "Δ").strip()

    @functools.cached_property
    def words(self) -> list[str]:
        """The words that say what it holds: not its unit in brackets, its multiplier, or where it was measured."""
        text = re.sub(r"(?<=.)[(\[]([^()\[\]]*)[)\]]", lambda part: " " if is_unit(part[1]) else part[0], self.label)
        text = re.sub(rf"{PER_AREA}|\b[kMG]Pa|(?<=.) at [^(\[]*", " ", _SCALE.sub(_unscaled, text))
        text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).lower()
        return re.findall(r"(?<![\w.])2[ac]\b|[^\W\d_]+|[#>≥]", re.sub(rf"(?<=.){SPAN}", " ", text))

    @property
    def last_word(self) -> str:
        """The last word of its name, before any unit in brackets."""
        return "".join(Heading(0, _bare(self.name)).words[-1:])

    @functools.cached_property
    def units(self) -> list[str]:
        """Whatever may be its unit: the cells under the name, what ends the name, and what is in brackets."""
        name = self.name[:300]
        ending = re.findall(r"[ _,/]([^ _,()\[\]]+)$", name)
        inside = [part.strip() for text in re.findall(r"[(\[](.*?)[)\]](?![)\]])", name) for part in text.split(", ")]
        anywhere = re.findall(rf"{PER_AREA}|(?<![A-Za-z])(?:[kMG]Pa|ksi)(?![a-z])", name)
        return [unit for unit in (*(cell.strip("()[] ") for cell in self.below), *ending, *inside, *anywhere) if unit]

    def unit_in(self, sizes: Mapping[str, float]) -> tuple[str, float] | None:
        """The first of its units that is among `sizes`, which are LENGTHS or STRESSES, and the size of that."""
        text = re.sub(r"(?i)sqrt|root|(?<=pa)(?=m)|(?<=ksi)(?=in)", " ", " ".join(self.units))
        words = re.findall(rf"{PER_AREA}|(?!in [A-Za-z])(?<![A-Za-zµμ])[A-Za-zµμ]+", text)
        return next(((word, size) for word in words if (size := factor_of(word, sizes))), None)

    @property
    def scale(self) -> str:
        """The words by which its numbers are not the plain values, such as "millions" or "log"."""
        return "".join(match[0] for match in _SCALE.finditer(re.sub(rf"(?i){SPAN}", " ", self.label)))

    def multiplier(self, counts_cycles: bool = False) -> float:
        """The factor on its numbers that the heading states.

        Cycles may be in thousands or millions. Elsewhere "× 1000" may as well say what was done to the values, so it is
        refused.
        """
        factors = [factor for factor, words in _MULTIPLIERS.items() if re.fullmatch(words, self.scale)]
        is_rate = re.search(rf"(?i)(per|/|in) ?{re.escape(self.scale)} ?[^\W\d]", self.label)
        if self.scale and (is_rate or not (counts_cycles and factors)):
            raise ModelError(f"{self} is scaled, as {quoted(self.scale)} in its heading says. Give the plain values.")
        return factors[0] if factors else 1.0

    @property
    def handle(self) -> str:
        """As a key or an option would name it."""
        return quoted(self.name, 300) if self.name else str(self.place + 1)

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.place + 1}"


def _unscaled(scale: re.Match[str]) -> str:
    return " cycles " if "cyc" in scale[0].lower() else " "


class Role(NamedTuple):
    """What a column may be for. `words` and `beside` are patterns for one word of a heading, in lower case."""

    key: str  # or option, that names the column
    what: str
    words: str  # that name it
    beside: str = ""  # that may stand with those, and change nothing

    def is_mentioned(self, heading: Heading) -> bool:
        """Whether any word of the heading names the role."""
        return any(re.fullmatch(self.words, word) for word in heading.words)

    def is_meant(self, heading: Heading) -> bool:
        """Whether the heading is known, whole, to mean it. A last capital, as in "hit B", only tells columns apart."""
        words = heading.words[: -1 if re.search(r"[a-z]{3}[ _][A-Z]$", heading.name) and not heading.below else None]
        known = f"{self.words}|{self.beside}|{_UNIT_WORD}|of|the|per|value"
        return any(re.fullmatch(self.words, word) for word in words) and all(re.fullmatch(known, w) for w in words)

    def line(self, heading: Heading | None = None) -> str:
        """What to add to the case or to the command, to give it this column."""
        joint = "" if self.key.endswith("=") else " " if self.key.startswith("--") else " = "
        return f"{self.key}{joint}{heading.handle if heading else quoted('NAME')}"


LABEL = Role(
    "",
    "labels",
    "#|id|no|nr|index|idx|unnamed|row|specimen|sample|test|name|label|flaw|crack|weld|panel|coupon|path|unit",
    "number|num|piece",
)
# These may head values too, so they are labels only where they run 1, 2, 3.
ORDINAL = Role(
    "", "labels", "bin|block|step|level|class|case|state|number|num|n|i|point|item", f"{LABEL.words}|load|sea"
)


def listed(headings: Sequence[Heading]) -> str:
    names = Counter(heading.name for heading in headings)
    shown = [str(h) if names[h.name] == 1 or not h.name else f"{h} (column {h.place + 1})" for h in headings]
    return ", ".join(shown[:30]) + (f" and {len(shown) - 30} more" if len(shown) > 30 else "")


def find(headings: Sequence[Heading], column: str) -> Heading | None:
    """The column that `column` names, by its heading or else by its number from 1."""
    wanted = folded(column)
    for matches in (
        [h for h in headings if h.name == column],
        [h for h in headings if folded(h.name) == wanted],
        [h for h in headings if wanted in map(folded, (_bare(h.name), *h.below))],
        [h for h in headings if re.sub(r"[\W_]", "", wanted) == re.sub(r"[\W_]", "", h.name.casefold()) != ""],
        [h for h in headings if wanted.removeprefix("column ") == str(h.place + 1)],
    ):
        if len(matches) > 1:
            raise ModelError(f"has several columns called {quoted(column)}: {listed(matches)}. Give its number.")
        if matches:
            return matches[0]
    return None


def choose(headings: Sequence[Heading], column: str, what: str) -> Heading:
    if (named := find(headings, column)) is None:
        raise ModelError(f"has no column {quoted(column)} of {what}. The choices are: {listed(headings)}.")
    return named


def require_alike(headings: Sequence[Heading]) -> None:
    """Refuse columns in different units, where their numbers are set against each other."""
    for sizes in (LENGTHS, STRESSES):
        stated = {round(unit[1], 12): heading for heading in headings if (unit := heading.unit_in(sizes))}
        if len(stated) > 1:
            raise ModelError(f"{listed([*stated.values()])} are in different units. Convert them to one.")
