"""Users' own classes in cases, the schema and batches."""

import inspect
import math
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import jsonschema
import numpy as np
import pytest
from scipy.special import ndtr
from support import close

import jaxrel as rel
from jaxrel.batch import cluster, solving
from jaxrel.cases import kinds, plugins
from jaxrel.cases.input_tables import inputs
from jaxrel.cases.paths import Paths
from jaxrel.cli import cache, programs
from jaxrel.core import kernel_cache
from jaxrel.core.compiling import compiled

DETAIL = """
[units]
stress = "MPa"
[service]
life = 20
[fatigue]
capacity = { distribution = "lognormal", mean = 1, cov = 0.3 }
curve = { kind = "power-law", measure = "range", m = 3, log10_a = 12 }
cycles = { kind = "blocks", S = 20, shares = [[1, 1e6], [2, 1e5]] }
"""
FACTORS = np.ones(100)  # a global, which JAX holds as a constant of the program


class Blocks(rel.RangeModel):
    S: "rel.Parameter"
    shares: jax.Array
    spread: float = 1.0
    shape: Callable = eqx.field(static=True, default=jnp.abs)

    field_units = {"S": "{stress}"}  # noqa: RUF012

    def cycles(self, time, edges):
        ranges = self.S * self.shape(self.shares[:, 0]) * jnp.asarray(FACTORS)[self.shares[:, 0].astype(int)]
        return ranges, ranges / 2, self.shares[:, 1] * self.spread


def exact_pf(stress):
    """Of DETAIL: a lognormal capacity under Miner's sum."""
    damage, spread = 20e-12 * stress**3 * (1e6 + 8e5), math.sqrt(math.log1p(0.09))
    return ndtr(np.log(damage) / spread + spread / 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plugins, "_registered", {})
    rel.register_kind("blocks", Blocks)
    Path("detail.toml").write_text(DETAIL)
    yield
    plugins._entry_points.cache_clear()
    plugins._load.cache_clear()
    sys.modules.pop("ours", None)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package with these entry points on the path."""

    def install(name, *entries):
        (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("\n".join(["[jaxrel.kinds]", *entries]))
        source = "import jaxrel as rel\nclass Steady(rel.ConstantRanges): pass\nclass Other(rel.ConstantRanges): pass\n"
        (tmp_path / "ours.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        plugins._entry_points.cache_clear()

    return install


def load(cycles):
    Path("other.toml").write_text(DETAIL.partition("cycles =")[0] + f"cycles = {{ {cycles} }}")
    return rel.load_case("other.toml")


def test_a_registered_class_is_read_shown_and_described():
    case = rel.load_case("detail.toml")
    assert float(case.component.damage(1.0)) == close(0.0144, 1e-9)
    rows = {name: rest for name, *rest in inputs(case)}
    assert rows["cycles"][0].startswith("blocks: the plug-in ")
    assert [rows[f"cycles.{key}"] for key in ("S", "spread", "shape")] == [
        ["20", "MPa"],
        ["1", ""],
        ["set in Python", ""],
    ]
    validator = jsonschema.Draft7Validator(rel.case_schema())
    assert validator.is_valid(tomllib.loads(DETAIL))
    assert not validator.is_valid(tomllib.loads(DETAIL.replace("S = 20", "s = 20")))


@pytest.mark.parametrize(
    ("cycles", "message"),
    [
        ('kind = "bloks"', 'Did you mean "blocks"'),
        ('kind = "os:system"', "unknown kind"),
        ('kind = "blocks", S = 1', "cycles.shares: this key is missing"),
        ('kind = "blocks", S = 1, shares = [[1, 2], [3]]', "shares: must be an array of numbers whose rows"),
        ('kind = "blocks", S = 1, shares = [[1, nan]]', "shares: must hold finite numbers"),
        ('kind = "blocks", S = 1, shares = [[1, 2]], shape = "abs"', 'unknown key "shape"'),
        ('kind = "blocks", S = 1, shares = [1, 2]', r'plug-in "blocks" failed in cycles, at line \d+ of .*IndexError'),
    ],
)
def test_a_mistake_in_a_plugins_table_is_named(cycles, message):
    with pytest.raises(rel.ModelError, match=message):
        load(cycles)


def test_what_cannot_be_registered():
    class Unfinished(rel.GrowthLaw):
        pass

    class NeedsCode(rel.Paris):
        function: Callable = eqx.field(kw_only=True)

    class Rival(rel.Paris):
        pass

    for kind, cls, message in [
        ("Two_Stage", Rival, "one of jaxrel's own kinds"),
        ("blocks", Rival, "already that of .*Blocks"),
        ("my law!", Rival, "must be a word"),
        ("mine", Unfinished, "Define rate"),
        ("mine", NeedsCode, 'needs "function", which a case cannot give'),
        ("mine", Rival(c=1, m=3), "an instance of Rival"),
        ("mine", rel.Paris, 'already has the kind "paris"'),
    ]:
        with pytest.raises(rel.ModelError, match=message):
            rel.register_kind(kind, cls)
    rel.register_kind("mine", Rival)
    with pytest.raises(rel.ModelError, match="is a GrowthLaw, but a RangeModel belongs here"):
        load('kind = "mine"')


def test_an_entry_point_is_imported_only_for_its_own_word_and_never_takes_one_of_ours(install):
    install("first", "steady = ours:Steady", "constant = ours:Other", "lost = nowhere:Lost", "twice = ours:Steady")
    install("second", "twice = ours:Other")
    with pytest.warns(rel.ReliabilityWarning, match="plug-in of that name in first 1.0 is ignored"):
        assert type(load('kind = "constant", range = 20, rate = 1e6').component.cycles) is rel.ConstantRanges
    assert "ours" not in sys.modules
    assert type(load('kind = "steady", range = 20, rate = 1e6').component.cycles).__name__ == "Steady"
    with pytest.raises(rel.ModelError, match=r"nowhere:Lost, of first 1.0\) cannot be used: ModuleNotFoundError"):
        load('kind = "lost"')
    with pytest.raises(rel.ModelError, match=r"claimed by ours.\w+ of \w+ 1.0 and ours"):
        load('kind = "twice"')
    with pytest.warns(rel.ReliabilityWarning) as heard:
        choices = rel.case_schema()["definitions"]["RangeModel"]["anyOf"]
    assert (len(heard), [choice["title"] for choice in choices[-2:]]) == (3, ["Steady", "Blocks"])


def test_a_batch_resumes_only_while_the_plugins_code_is_the_same(monkeypatch):
    done = []

    def batch(stops):
        def progress(count, total):
            done.append(count)
            if stops and count:
                raise KeyboardInterrupt

        done.clear()
        return rel.run_batch("detail.toml", {"cycles.S": [20, 22]}, out="out.csv", progress=progress)

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            batch(stops=True)
    assert done[0] > 0
    monkeypatch.setitem(globals(), "FACTORS", 1.1 * FACTORS)
    assert (batch(stops=False).pf, done[0]) == (close(exact_pf(1.1 * np.array([20, 22])), 1e-3), 0)


def test_a_worker_with_other_code_refuses(monkeypatch):
    case = rel.load_case("detail.toml")
    jobs = [solving.Job(0, case, [], False, False, plugins=[plugins.find_plugin("blocks")])]
    pytest.importorskip("cloudpickle")
    sent = rel.__version__, cluster._code_in(jobs), cluster._pickled(jobs)
    assert cluster._work(*sent)[0].pf == close(exact_pf(20), 1e-3)
    monkeypatch.setitem(globals(), "FACTORS", 1.1 * FACTORS)
    with pytest.raises(rel.AnalysisError, match="A worker computes something else"):
        cluster._work(*sent)


def test_the_cache_on_disk_sees_an_array_that_a_users_class_reads(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXREL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "load", None)
    was_on = jax.config.jax_enable_compilation_cache
    try:
        for factor in (1.0, 2.0):
            monkeypatch.setitem(globals(), "FACTORS", np.full(100, factor))
            cache.turn_on()
            first_range = compiled(lambda blocks, time: blocks.cycles(time, None)[0][0])
            assert float(first_range(Blocks(20, np.ones((1, 2))), 0.0)) == 20 * factor
    finally:
        jax.config.update("jax_enable_compilation_cache", was_on)
        programs.compilation_cache.reset_cache()


def test_an_exported_class_needs_no_entry_in_the_list_of_kinds(monkeypatch):
    exported = [cls for name in rel.__all__ if isinstance(cls := getattr(rel, name), type)]
    complete = [cls for cls in exported if issubclass(cls, kinds.EXTENSIBLE) and not inspect.isabstract(cls)]
    assert [cls for cls in complete if kinds.own_kind_of(cls) is None] == []
    monkeypatch.setitem(kinds._LISTED, rel.Geometry, {})
    found = kinds._with_exports()[rel.Geometry]
    assert (found["through-wall-crack"], "through-crack" in found) == (rel.ThroughWallCrack, False)


def test_a_list_of_a_users_tables_counts_from_zero_in_headings_as_in_the_inputs():
    class Layer(eqx.Module):
        gain: float

    @rel.register_kind("layered")
    class Layered(rel.ConstantRanges):
        layers: tuple[Layer, ...] = ()

    case = load('kind = "layered", range = 20, rate = 1e6, layers = [{ gain = 3 }, { gain = 4 }]')
    assert ["cycles.layers.1.gain", "4", ""] in inputs(case)
    assert Paths(tomllib.loads(Path("other.toml").read_text())).keys["cycles.layers.1.gain"].given == 4
