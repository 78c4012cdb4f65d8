"""Plug-ins: users' own classes, which a case names by a `kind` as it does jaxrel's.

A class is registered from Python, or by an entry point of an installed package. A case holds only the word, so it can
import nothing by itself. jaxrel's own words always win, and an entry point is imported only when its word is used. So
no plug-in can change or break a case that does not name it.
"""

import contextlib
import functools
import hashlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, overload

from jaxrel.cases.document import tables_in
from jaxrel.cases.fields import case_fields, is_own
from jaxrel.cases.kinds import EXTENSIBLE, KINDS, is_own_word, own_kind_of, plain_word
from jaxrel.core.errors import AnalysisError, ModelError, quoted, warn

GROUP = "jaxrel.kinds"
UNIT_NAMES = ("length", "stress", "time", "K")  # those that a class's `field_units` may put in braces
Class = TypeVar("Class", bound=type)


class Plugin(NamedTuple):
    kind: str
    cls: type
    package: str  # the name and version of the one whose entry point it is, if any
    source: str  # the SHA-256 of the files that define the class, as they were when it was registered

    @property
    def base(self) -> type:
        return next(base for base in EXTENSIBLE if issubclass(self.cls, base))

    @property
    def origin(self) -> str:
        return _full_name(self.cls) + (f" of {self.package}" if self.package else "")


_registered: dict[str, Plugin] = {}  # from Python, by `plain_word`


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _source_files(cls: type) -> list[str]:
    """Of the class and of those of its bases that are the user's too. A notebook has none."""
    bases = [base for base in cls.__mro__ if issubclass(base, EXTENSIBLE) and not is_own(base)]
    files = (getattr(sys.modules.get(base.__module__), "__file__", None) for base in bases)
    return [file for file in dict.fromkeys(files) if file and Path(file).is_file()]


def _check_word(kind: Any) -> None:
    if not isinstance(kind, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9._-]{0,59}", kind):
        raise ModelError(f'a kind must be a word of letters, digits and hyphens, such as "my-law", not {quoted(kind)}.')
    if is_own_word(kind):
        raise ModelError(f'"{kind}" is one of jaxrel\'s own kinds, which keep their meaning. Choose another word.')


def _check_units(cls: Any) -> None:
    try:
        for unit in getattr(cls, "field_units", {}).values():
            unit.format(**dict.fromkeys(UNIT_NAMES))
    except (AttributeError, LookupError, ValueError):
        names = ", ".join(f"{{{name}}}" for name in UNIT_NAMES)
        raise ModelError(f"{cls.__name__}.field_units must be a dict of texts, which may hold {names}.") from None


def _checked(kind: str, cls: Any, package: str = "") -> Plugin:
    if not isinstance(cls, type) or not issubclass(cls, EXTENSIBLE):
        found = f"the class {cls.__name__}" if isinstance(cls, type) else f"an instance of {type(cls).__name__}"
        bases = ", ".join(base.__name__ for base in EXTENSIBLE)
        raise ModelError(f"a kind must be a subclass of one of {bases}, but this is {found}.")
    if inspect.isabstract(cls):
        missing = ", ".join(sorted(cls.__abstractmethods__))  # type: ignore[attr-defined]
        raise ModelError(f"{cls.__name__} is incomplete. Define {missing}.")
    if (own := own_kind_of(cls)) is not None:
        raise ModelError(f'{cls.__name__} already has the kind "{own}".')
    case_fields(cls)
    _check_units(cls)
    contents = b"".join(Path(file).read_bytes() for file in _source_files(cls))
    return Plugin(kind, cls, package, hashlib.sha256(contents).hexdigest() if contents else "")


@overload
def register_kind(kind: str) -> Callable[[Class], Class]: ...
@overload
def register_kind(kind: str, cls: Class) -> Class: ...
def register_kind(kind: str, cls: Any = None) -> Any:
    """Let cases name a class of your own by a word, as in `kind = "my-law"`.

    The fields of the class become the keys of its table, in `load_case`, `run_batch` and `case_schema`. This holds for
    the present Python process. For the `jaxrel` command, declare an entry point in the group `jaxrel.kinds` instead.

    Args:
        kind: The word: letters, digits and hyphens. As everywhere in a case, letter case and hyphens are ignored.
        cls: A subclass of `Geometry`, `GrowthLaw`, `RangeModel`, `FractureCriterion`, `Spectrum`, `Correlation`,
            `DetectionCurve` or `SizingError`. By default a class decorator is returned. A class that is defined again
            under the same name, as when a notebook's cell is run twice, takes the place of the old one.

    Returns:
        The class, unchanged.

    Raises:
        ModelError: If the word is jaxrel's own or another class's, or if a case could not build the class.

    Example:
        ```python
        import jaxrel as rel


        @rel.register_kind("cubic-law")
        class Cubic(rel.GrowthLaw):
            c: rel.Parameter

            def rate(self, delta_k, k_max):
                return self.c * delta_k**3


        print(rel.case_schema()["definitions"]["GrowthLaw"]["anyOf"][-1]["required"])  # ['kind', 'c']
        ```
    """
    _check_word(kind)
    if cls is None:
        return functools.partial(register_kind, kind)
    plugin, earlier = _checked(kind, cls), _registered.get(plain_word(kind))
    if earlier is not None and _full_name(earlier.cls) != _full_name(cls):
        raise ModelError(f'the kind "{kind}" is already that of {earlier.origin}. Choose another word.')
    _registered[plain_word(kind)] = plugin
    return cls


@functools.cache
def _entry_points() -> dict[str, list[metadata.EntryPoint]]:
    """By `plain_word`. Listing them imports nothing."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for entry in metadata.entry_points(group=GROUP):
        found.setdefault(plain_word(entry.name), []).append(entry)
    return found


def _package_of(entry: metadata.EntryPoint) -> str:
    return "" if entry.dist is None else f"{entry.dist.name} {entry.dist.version}"


@functools.cache
def _load(name: str, value: str, package: str) -> Plugin:
    try:
        _check_word(name)
        return _checked(name, metadata.EntryPoint(name, value, GROUP).load(), package)
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}."
        raise ModelError(f'the plug-in "{name}" ({value}, of {package}) cannot be used: {cause}') from error


def find_plugin(word: str) -> Plugin | None:
    """The plug-in with this word, if there is one. It raises `ModelError` if that is broken, or if two claim it."""
    plain = plain_word(word)
    claims = [_load(entry.name, entry.value, _package_of(entry)) for entry in _entry_points().get(plain, ())]
    claims += [_registered[plain]] if plain in _registered else []
    if len({_full_name(claim.cls) for claim in claims}) > 1:
        rivals = " and ".join(claim.origin for claim in claims)
        raise ModelError(f"the kind {quoted(word)} is claimed by {rivals}. Remove or rename one.")
    # A module that has been reloaded has registered a newer class than the entry point gave.
    return claims[-1]._replace(package=claims[0].package) if claims else None


def plugin_words(base: type) -> list[str]:
    """Those that a mistyped word may have meant. The base of an entry point is unknown until it is imported."""
    registered = [plugin.kind for plugin in _registered.values() if plugin.base is base]
    declared = [entry.name for entries in _entry_points().values() for entry in entries]
    return registered + declared if base in EXTENSIBLE else []


def all_kinds() -> dict[type, dict[str, type]]:
    """For each base, jaxrel's kinds and then the plug-ins. One that cannot be used is left out, with a warning."""
    kinds = {base: dict(own) for base, own in KINDS.items()}
    for word in dict.fromkeys([*_entry_points(), *_registered]):
        try:
            if (plugin := find_plugin(word)) is not None:
                kinds[plugin.base][plugin.kind] = plugin.cls
        except ModelError as error:
            warn(str(error))
    return kinds


def _kinds_named(document: dict[str, Any]) -> list[str]:
    words = (table.get("kind") for _, table in tables_in(document))
    return list(dict.fromkeys(word for word in words if isinstance(word, str)))


def plugins_in(document: dict[str, Any]) -> list[Plugin]:
    """Those that a case names. Any fault is left to the reader, which reports it under its key."""
    found = []
    for word in (word for word in _kinds_named(document) if not is_own_word(word)):
        with contextlib.suppress(ModelError):
            found.append(find_plugin(word))
    return [plugin for plugin in found if plugin is not None]


def warn_of_ignored_plugins(document: dict[str, Any]) -> None:
    """An installed package may claim a word of jaxrel's, and its user may think that the case means that."""
    for word in filter(is_own_word, _kinds_named(document)):
        for entry in _entry_points().get(plain_word(word), ()):
            warn(f'"{word}" is jaxrel\'s own kind here. The plug-in of that name in {_package_of(entry)} is ignored.')


def plugin_of(part: object) -> Plugin | None:
    """The plug-in that `part` is an instance of, if any."""
    cls = type(part)
    if is_own(cls):
        return None
    declared = (word for word, entries in _entry_points().items() if any(e.module in sys.modules for e in entries))
    for word in (*_registered, *declared):
        with contextlib.suppress(ModelError):
            if (plugin := find_plugin(word)) is not None and plugin.cls is cls:
                return plugin
    return None


def kind_of(part: object) -> str:
    """The word for a part in a case; or the name of its class, if it has none."""
    plugin = plugin_of(part)
    return plugin.kind if plugin is not None else own_kind_of(type(part)) or type(part).__name__


@contextlib.contextmanager
def reporting_faults_of(plugins: Sequence[Plugin]) -> Iterator[None]:
    """Turn an exception from a plug-in's code into a `ModelError` that gives its kind, file and line."""
    try:
        yield
    except (ModelError, AnalysisError):
        raise
    except Exception as error:
        if not plugins:
            raise
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            for plugin in plugins:
                if frame.f_code in _methods_of(plugin.cls):
                    place = f"{frame.f_code.co_name}, at line {line} of {frame.f_code.co_filename}"
                    raise ModelError(f'the plug-in "{plugin.kind}" failed in {place}: {cause}.') from error
        kinds = ", ".join(f'"{plugin.kind}"' for plugin in plugins)
        advice = f"Check what the methods of its plug-ins return: {kinds}."
        raise ModelError(f"the model cannot be evaluated: {cause}. {advice}") from error


def _methods_of(cls: type) -> list[Any]:
    """The code objects of the methods that the user wrote."""
    bases = (base for base in cls.__mro__ if issubclass(base, EXTENSIBLE) and not is_own(base))
    members = (getattr(cls, name, None) for base in bases for name in vars(base))
    return [getattr(inspect.unwrap(member), "__code__", None) for member in members if callable(member)]
