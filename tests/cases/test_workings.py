"""What the report gives a verifier."""

import dataclasses
import typing

import numpy as np
import pytest
from scipy.optimize import minimize
from support import ROOT, close, fatal_flaw, lognormal
from weld_oracle import surface_k

import jaxrel as rel
from jaxrel.cases import dimensions, input_tables
from jaxrel.cases.case import Tables
from jaxrel.cases.kinds import KINDS
from jaxrel.core.model import quantity_of
from jaxrel.fracture.criterion import Section
from jaxrel.fracture.reserves import reserves_of
from jaxrel.probability.marginal import Marginal
from jaxrel.report.walks import cracks_of, walks

WELD = """
units = { length = "mm", stress = "MPa" }

[component]
initial_size = 2.5
stress = { kind = "extreme", value = 200, bending = 10 }
residual_stress = 300
fracture = { kind = "option-1", yield_strength = 450, tensile_strength = 535, modulus = 207000, toughness = 4000 }

[component.geometry]
kind = "surface-crack"
thickness = 25
length = 20
toe = { width = 37.5 }
misalignment = { offset = 1 }
"""


def test_the_figures_of_the_path_give_its_kr_by_hand(tmp_path):
    (tmp_path / "weld.toml").write_text(WELD)
    result = rel.run(tmp_path / "weld.toml")
    (walk,) = walks(result, cracks_of(result))
    found = {name.split(" (")[0]: float(value) for table in walk.tables for name, value in zip(*table, strict=True)}
    kp, ks, v, kr = (found[f"{symbol}, deepest point"] for symbol in ("Kp", "Ks", "V", "Kr"))
    assert [found[key] for key in ("Mkm, deepest point", "Mkb, deepest point", "km", "Pm", "Pb")] == close(
        [1.2584, 1.0532, 1.12, 200, 34], 5e-4
    )
    lr = found["σref"] / 450
    assert (ks, kr, found["Lr"]) == close([300 * surface_k(2.5, 10, 25)[0], (kp + v * ks) / 4000, lr], 1e-3)
    assert v == close(1 + 0.2 * lr + 0.02 * ks * lr / kp * (1 + 2 * lr), 1e-3)
    reserves = dict(walk.reserves)
    assert float(reserves["reserve factor on toughness"]) == close(found["f(Lr)"] / float(reserves["Kr"]), 2e-3)
    assert float(reserves["reserve factor on size"]) == close(result.deterministic.largest / 2.5, 1e-3)


@pytest.mark.parametrize(("toughness", "by_collapse"), [(1000, False), (5000, True)])
def test_reserve_factors_of_a_crack_in_closed_form(toughness, by_collapse):
    section, k = Section(rel.CentreCrack(width=1e6), np.array([4.0]), 0.0), 100 * np.sqrt(4 * np.pi)
    found = reserves_of(rel.BrittleFracture(toughness, 400), section, 100.0, 5e3)
    assert found[:3] == close([min(toughness / k, 4), (toughness / k) ** 2, toughness / k], 1e-3)
    assert found.by_collapse == by_collapse


def test_the_design_point_fails_at_the_end_of_the_life():
    result = rel.run(dataclasses.replace(rel.load_case(ROOT / "models" / "riser.toml"), acceptance=None))
    crack = cracks_of(result)["Design point"]
    beta = np.linalg.norm([*crack.point.scores.values()])
    assert (crack.path.times[-1], crack.path.sizes[-1]) == close([25, crack.point.values["critical_size"]], 0.01)

    def margin(u):
        scale = 5 * lognormal(1, 0.15, u[0]) * 6 ** (1 / 3) / np.sqrt(1 + 1.464 * 0.2**1.65)
        fatal = fatal_flaw(lognormal(20, 0.1, u[1]), 40 * lognormal(2.5e-13, 0.5, u[2]), scale, 25)
        return np.log(fatal / lognormal(1.2, 0.8, u[3]))

    nearest = minimize(lambda u: u @ u, np.ones(4), constraints={"type": "eq", "fun": margin})
    assert beta == close(np.sqrt(nearest.fun), 1e-3)


def numeric_keys(cls, place, seen):
    if (cls, place) in seen:
        return
    seen.add((cls, place))
    for field in dataclasses.fields(cls):
        if quantity_of(field.type) is not None:
            yield cls, place, field.name
        for inner in (field.type, *typing.get_args(field.type)):
            for kind in KINDS[inner].values() if inner in KINDS else [inner]:
                if isinstance(kind, type) and dataclasses.is_dataclass(kind) and not issubclass(kind, Marginal):
                    yield from numeric_keys(kind, field.name, seen)


def test_every_number_of_a_case_has_a_unit():
    def is_known(cls, place, key):
        blank = object.__new__(cls)
        for name in ("scale", "profile"):
            object.__setattr__(blank, name, None)
        return cls.__name__ == "Simulated" or key == "rho" or dimensions.dimension_of(blank, place, key)

    keys = list(numeric_keys(Tables, "", set()))
    assert len(keys) > 300
    assert [key for key in keys if not is_known(*key)] == [], "Give each of these classes `field_units` for its key."
    units = {
        name: unit for name, _, unit in input_tables.inputs(rel.load_case(ROOT / "models" / "riser-girth-weld.toml"))
    }
    names = "fracture.ctod", "growth.threshold", "geometry.misalignment.offset", "stress.value", "cycles.bias"
    assert [units[name] for name in names] == ["mm", "MPa√mm", "mm", "MPa", "–"]
