import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, plate

import jaxrel as rel
from jaxrel.cli import cache, programs
from jaxrel.core import kernel_cache
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import warn
from jaxrel.core.tracing import run
from jaxrel.reliability import kernel


@compiled
def rate(law, delta_k, word="plain"):
    if word == "doubtful":
        warn("Look again.")
    return {"law": law, "rate": law(delta_k), "weak": jnp.asarray(1.0)}


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """Forgets all but what is in the folder, which it gives."""
    monkeypatch.setenv("JAXREL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "load", None)

    def start():
        jax.clear_caches()
        cache.turn_on()
        return tmp_path / "cache"

    was_on = jax.config.jax_enable_compilation_cache
    yield start
    jax.config.update("jax_enable_compilation_cache", was_on)
    programs.compilation_cache.reset_cache()


def test_a_later_run_compiles_nothing_and_gives_the_answer_for_its_own_numbers(new_run, compilations):
    new_run()
    first = rate(rel.Paris(c=2.0, m=3), 2.0)
    for c, delta_k in ((2.0, 2.0), (2.0, 3.0), (5.0, 2.0)):
        new_run()
        with compilations() as seen:
            found = rate(rel.Paris(c=c, m=3), delta_k)
        assert (float(found["rate"]), seen) == (pytest.approx(c * delta_k**3), [])
        assert (vars(found["law"]).keys(), found["weak"].weak_type) == (vars(first["law"]).keys(), True)


def test_an_assessment_keeps_its_kernels_and_no_answer(new_run, compilations):
    def entries(scale):
        folder = new_run()
        kernel._program.cache_clear()
        pf = float(
            rel.assess(
                plate(rel.LogNormal(mean=1, cov=0.4), 20, rel.LogNormal(mean=1e-12, cov=0.3), scale), times=10
            ).pf
        )
        return pf, sorted(path.name for path in folder.iterdir())

    first = entries(40.0)
    with compilations() as seen:
        second = entries(45.0)
    kernel._program.cache_clear()
    assert (seen, second[1]) == ([], first[1])
    assert second[0] > 2 * first[0]


def test_other_static_arguments_shapes_or_surroundings_compile_again(new_run, compilations, monkeypatch):
    law = rel.Paris(c=2.0, m=3)
    for arguments in ((2.0,), (2.0, "other"), (np.full(1, 2.0),)):
        new_run()
        with compilations() as seen:
            rate(law, *arguments)
        assert seen
    before = programs._surroundings()
    monkeypatch.setattr(programs, "_processor", lambda: ["another"])
    assert programs._surroundings() != before


def test_a_warning_from_tracing_is_given_again(new_run):
    for delta_k in (2.0, 2.0, 3.0):
        new_run()
        with pytest.warns(rel.ReliabilityWarning, match="Look again"):
            rate(rel.Paris(c=2.0, m=3), delta_k, "doubtful")


def test_traced_programs_that_differ_only_in_what_they_read_are_told_apart(new_run, compilations):
    def pick(which):
        return compiled(lambda *values: jnp.sin(values[which]))

    for which in (0, 1):
        new_run()
        assert float(pick(which)(1.0, 2.0)) == pytest.approx(np.sin(1.0 + which))
    for turn in (0, 1):
        new_run()
        with compilations() as seen:
            found = float(run(lambda: jnp.cos(2.0 + turn)))  # noqa: B023
        assert (found, bool(seen)) == (pytest.approx(np.cos(2.0 + turn)), turn == 0)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: b"", lambda data: data[:99] + b"?" + data[100:]]
)
def test_a_damaged_entry_is_replaced(new_run, damage):
    folder, law = new_run(), rel.Paris(c=2.0, m=3)
    rate(law, 2.0)
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    new_run()
    assert float(rate(law, 2.0)["rate"]) == pytest.approx(16)
    assert all(cache.Cache(folder).read(path.stem) for path in folder.iterdir())


def test_an_entry_that_loads_but_does_not_run_is_compiled_again(new_run, monkeypatch):
    def broken(_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND")

    new_run()
    rate(rel.Paris(c=2.0, m=3), 2.0)
    new_run()
    monkeypatch.setattr(programs.serialize_executable, "deserialize_and_load", lambda *_: broken)
    assert float(rate(rel.Paris(c=2.0, m=3), 3.0)["rate"]) == pytest.approx(54)


def test_what_others_could_have_written_is_not_read(tmp_path, capsys):
    kept = cache.Cache(tmp_path / "cache")
    assert kept.prepare()
    kept.write("a", b"code")
    assert kept.read("a") == b"code"
    next(kept.folder.iterdir()).chmod(0o666)
    kept.folder.chmod(0o777)
    assert (kept.read("a"), kept.prepare()) == (None, False)
    assert "other users can write" in capsys.readouterr().err


def test_a_home_that_cannot_be_written_means_no_cache(new_run, tmp_path, monkeypatch):
    (tmp_path / "home").write_text("")  # which stops root too
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("JAXREL_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    new_run()
    assert (float(rate(rel.Paris(c=2.0, m=3), 2.0)["rate"]), kernel_cache.load) == (pytest.approx(16), None)
    monkeypatch.setenv("JAXREL_CACHE", "off")
    assert cache.cache_folder() is None


def test_the_entries_used_longest_ago_make_room_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 300)
    kept = cache.Cache(tmp_path)
    (tmp_path / "notes").write_bytes(bytes(999))
    for age, key in enumerate("abc"):
        kept.write(key, bytes(100))
        os.utime(next(tmp_path.glob(f"{key}.*")), (age, age))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["b", "c", "notes"]


def imported_by(code, folder):
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    command = [sys.executable, "-c", f"{listing}\n{code}"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder).stderr.split())


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["init", "weld"], ["batch", "--help"]])
def test_the_quick_commands_import_no_jax(arguments, tmp_path):
    assert "jax" not in imported_by(f"from jaxrel.cli.main import main; sys.argv[1:] = {arguments}; main()", tmp_path)


def test_a_case_does_not_wait_for_what_it_does_not_use(tmp_path):
    found = imported_by("import jaxrel.batch.run, jaxrel.cases.as_json, jaxrel.cases.summary", tmp_path)
    assert not found & {"matplotlib", "optax", "scipy.optimize", "scipy.stats", "dask", "distributed", "polars"}


def test_runs_side_by_side_fill_one_cache_and_a_changed_case_loads_from_it(tmp_path):
    correlated = '[[correlations]]\nbetween = ["growth.c", "cycles.bias"]\nrho = 0.3\n'  # which calls LAPACK
    text = (ROOT / "models" / "riser.toml").read_text().replace("[acceptance]", correlated + "#")
    (tmp_path / "a.toml").write_text(text)
    (tmp_path / "b.toml").write_text(text.replace("scale = 5", "scale = 6"))

    def start(name):
        environment = os.environ | {"JAXREL_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-m", "jaxrel", "run", name, "--json"]
        return subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path, env=environment)

    def programs_kept():
        return {path: path.stat().st_ino for path in (tmp_path / "cache").iterdir()}

    first, second = (process.communicate()[0] for process in [start("a.toml"), start("a.toml")])
    kept = programs_kept()
    assert first == second
    assert json.loads(start("b.toml").communicate()[0])["pf"][-1] > 2 * json.loads(first)["pf"][-1]
    assert programs_kept() == kept != {}
