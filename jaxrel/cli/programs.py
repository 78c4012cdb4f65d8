"""The kernel cache on disk: whole executables, kept between runs of the command.

JAX's own cache skips compiling, but not the seconds of tracing before it. So a program is known by its function, its
static arguments, the shapes of the others, and all that lies behind them: the source, the packages, the settings and
the processor. That cannot describe a user's class, or a static argument that holds a traced program, as for an S-N
case. Such a call is traced again, and is known by its lowered text and its constants.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import sys
import types
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.extend.core import Literal

import jaxrel
from jaxrel.cli.cache import Cache
from jaxrel.core.errors import held_warnings, warn
from jaxrel.core.tracing import inner_programs

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "equinox", "optax")
_COVERED = {"jaxrel", "builtins", "copyreg", "numpy", "jaxlib", "equinox", "numpyro"}  # by the source or a version
_MOST_LOADED = 256  # programs in memory. Each is a memory mapping, and a process may hold only so many


def _processor() -> list[str]:
    """Its model and features. Code that is compiled for one may crash on another, and a home folder may be shared."""
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        return re.findall(r"(?m)^(?:model name|flags|Features|CPU part)\s*:.*", first) or [platform.node()]
    return [platform.node(), platform.processor()]


def _surroundings() -> bytes:
    """A digest of all that a program depends on, beside its own arguments."""
    devices = [(device.platform, device.device_kind, device.client.platform_version) for device in jax.devices()]
    settings = {name: value for name, value in jax.config.values.items() if isinstance(value, bool | int | str)}
    facts = [sys.version, platform.machine(), _processor(), os.cpu_count(), devices, sorted(settings.items())]
    digest = hashlib.sha256(repr([*facts, os.environ.get("XLA_FLAGS"), *map(version, _PACKAGES)]).encode())
    for path in sorted(Path(jaxrel.__file__).parent.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


class _Empty(eqx.Module):
    pass


# Equinox marks what a module lacks by one object, which it knows by its identity.
_MARKS = [mark for mark in jax.tree.structure(_Empty()).node_data()[1] if not isinstance(mark, tuple)]  # type: ignore[attr-defined]


class _Writer(pickle.Pickler):
    """Pickles only what `_surroundings` covers. The name of a user's class does not fix its code."""

    def persistent_id(self, value: Any) -> int | None:
        return next((at for at, mark in enumerate(_MARKS) if value is mark), None)

    def reducer_override(self, value: Any) -> Any:
        owner = value if isinstance(value, type | types.FunctionType) else type(value)
        if owner.__module__.partition(".")[0] not in _COVERED:
            raise pickle.PicklingError(owner)
        return NotImplemented


class _Reader(pickle.Unpickler):
    def persistent_load(self, at: int) -> Any:
        return _MARKS[at]


def _pickled(value: Any) -> bytes | None:
    file = io.BytesIO()
    writer = _Writer(file)
    writer.fast = True  # so that equal values give equal bytes, whichever parts of them are shared
    try:
        writer.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    return file.getvalue()


def _constants_in(program: Any) -> Iterator[bytes]:
    """The arrays that a traced program holds, such as a global table that a user's law reads.

    From JAX 0.12 on they are saved with the executable, but the lowered text gives only their shapes.
    """
    jaxpr = getattr(program, "jaxpr", program)
    atoms = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
    literals = (atom.val for atom in atoms if isinstance(atom, Literal) and np.ndim(atom.val))
    for array in (*getattr(program, "consts", ()), *literals):
        is_key = isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(array) if is_key else array).tobytes()
    for equation in jaxpr.eqns:
        for inner in inner_programs(equation):
            yield from _constants_in(inner)


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK only when it lowers a call to it, and a loaded program would crash without that."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


class _Program(NamedTuple):
    run: Any
    warnings: list[str]  # that were given while it was traced


class Programs:
    """A `kernel_cache.load`. It keeps code, and never an answer."""

    def __init__(self, cache: Cache) -> None:
        # A program that comes out of JAX's own cache is saved without its machine code, and fails when it is loaded.
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        self._cache, self._surroundings = cache, _surroundings()
        self._loaded: dict[Any, _Program] = {}

    def _key(self, *parts: bytes) -> str:
        return hashlib.sha256(
            b"".join(hashlib.sha256(part).digest() for part in (self._surroundings, *parts))
        ).hexdigest()

    def __call__(self, function: Callable[..., Any], jitted: Any, arguments: tuple[Any, ...]) -> Callable[[Any], Any]:
        static, leaves = arguments[1:], jax.tree.leaves(arguments[0])
        shapes = tuple((leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) for leaf in leaves)
        if (program := self._loaded.get(form := (function, *static, shapes))) is None:
            name = f"{function.__module__}.{function.__qualname__}"
            description = None if "<" in name else _pickled((name, static, shapes))  # a closure is more than its name
            program = self._program(description, repr(shapes), jitted, arguments)
            self._loaded = {form: program} | (self._loaded if len(self._loaded) < _MOST_LOADED else {})
        for message in program.warnings:
            warn(message)
        return program.run

    def _program(self, description: bytes | None, shapes: str, jitted: Any, arguments: tuple[Any, ...]) -> _Program:
        """Load the program, or else compile and save it. With no `description`, it is known by its lowered text."""
        if description is not None and (program := self._load(self._key(description), arguments[0])) is not None:
            return program
        with held_warnings() as warned:
            traced = jitted.trace(*arguments)
            lowered = traced.lower()
        if description is not None and (metadata := _pickled((lowered.out_tree, warned))) is not None:
            key = self._key(description)
        else:
            text = lowered.as_text(debug_info=True)  # without which it would not say which arguments it reads
            key, metadata = self._key(text.encode(), shapes.encode(), *_constants_in(traced.jaxpr)), b""
            if (program := self._load(key, arguments[0], lowered.out_tree)) is not None:
                return program._replace(warnings=warned)
        run = lowered.compile()
        with contextlib.suppress(Exception):  # not every program, nor every device, can be saved
            code = serialize_executable.serialize(run)[0]
            if not re.search(rb"python_\w+_callback", code):  # which would be known by an address in this process
                self._cache.write(key, pickle.dumps((code, metadata)))
        return _Program(run, warned)

    def _load(self, key: str, numbers: Any, outputs: Any = None) -> _Program | None:
        if (data := self._cache.read(key)) is None:
            return None
        try:
            code, metadata = pickle.loads(data)
            outputs, warned = _Reader(io.BytesIO(metadata)).load() if metadata else (outputs, [])
            if b"lapack_" in code:
                _link_lapack()
            inputs = jax.tree.structure(((numbers,), {}))
            run = serialize_executable.deserialize_and_load(code, inputs, outputs, None, jax.devices()[:1])
            jax.block_until_ready(run(numbers))  # one that loads may still lack a symbol
        except Exception:  # it is compiled again, and replaced
            return None
        return _Program(run, warned)
