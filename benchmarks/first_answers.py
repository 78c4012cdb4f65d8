"""Jobs that `cold` times in a process of their own. Each prints the figure by which it is checked."""

import runpy
import sys
from pathlib import Path
from typing import Any

import jax

import jaxrel as rel
from benchmarks.models import riser

MODELS = Path(__file__).parent.parent / "models"
_MISSED = rel.Inspection(10, pod=rel.ExponentialPOD(mean=2), found=False)


def _riser(wall: Any) -> Any:
    """That of `models.riser`, whose ranges fall as its wall thickens."""
    return riser(5 * 20 / wall)


def girth_weld_pf() -> Any:
    weld = rel.load_case(MODELS / "riser-girth-weld.toml").component
    return rel.assess(weld, times=25, period=None, cov=0.01).pf


def helpr_pf() -> Any:
    pipe = runpy.run_path(str(MODELS / "helpr_demo.py"))["probabilistic"]()
    return rel.assess(pipe, times=2, period=None, inspections=[rel.Inspection(0)], cov=0.02).pf


def gradient() -> Any:
    return jax.grad(lambda wall: rel.assess(_riser(wall), times=25, inspections=[_MISSED]).pf)(20.0)


def wall() -> Any:
    target = rel.Target(rel.assess, _riser, times=25, period=None, inspections=[_MISSED], pf=1e-4)
    return rel.optimize(lambda wall: wall, 20.0, bounds=(12, 35), constraints=target).design


def plan() -> Any:
    technique = rel.Technique(rel.ExponentialPOD(mean=2), sizing_std=0.5)
    return len(rel.plan_inspections(_riser(17.0), life=25, techniques=technique, target_pf=1e-4).times)


def cheapest_plan() -> Any:
    technique = rel.Technique(rel.ExponentialPOD(mean=2), sizing_std=0.5, cost=1)
    return rel.plan_inspections(_riser(17.0), life=25, techniques=technique, failure_cost=2000, repair_cost=10).cost


if __name__ == "__main__":
    print(float(globals()[sys.argv[1]]()))
