"""Differentiable reliability of structures that crack and degrade under random loads.

Importing jaxrel turns on 64-bit floats in JAX. Each name is loaded when it is first used.
"""

import importlib
import os
import sys
from typing import Any

from jaxrel.core.recording import recorded

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"  # JAX reads it on import, which the command's --help never waits for

_MODULES = {
    "core.errors": ("AnalysisError", "ModelError", "ReliabilityWarning"),
    "core.model": ("Parameter",),
    "probability.gaussian": ("LogNormal", "Normal"),
    "probability.extremes": ("GEV", "Exponential", "Gumbel", "GumbelMin", "Rayleigh", "Weibull"),
    "probability.gamma": ("Gamma",),
    "probability.bounded": ("Beta", "Uniform"),
    "probability.tabulated": ("Empirical", "Tabulated"),
    "probability.quantiles": ("Quantiles",),
    "probability.truncated": ("Truncated",),
    "probability.dependence": ("Shared",),
    "probability.joint": ("Joint",),
    "reliability.methods.form": ("form",),
    "reliability.methods.sorm": ("sorm",),
    "reliability.methods.design_points": ("design_points",),
    "reliability.methods.monte_carlo": ("monte_carlo",),
    "reliability.methods.importance_sampling": ("importance_sampling",),
    "reliability.methods.cross_entropy": ("cross_entropy",),
    "reliability.methods.line_sampling": ("line_sampling",),
    "reliability.methods.directional_simulation": ("directional_simulation",),
    "reliability.methods.subset_simulation": ("subset_simulation",),
    "reliability.methods.failure_probability": ("failure_probability",),
    "reliability.systems": ("parallel", "series"),
    "reliability.black_box": ("black_box",),
    "reliability.methods.sensitivities": ("sensitivities",),
    "loads.ranges": ("RangeModel",),
    "loads.discrete": ("ConstantRanges", "HistogramRanges"),
    "loads.rainflow": ("rainflow",),
    "loads.record": ("RecordRanges",),
    "loads.weibull": ("RayleighRanges", "WeibullRanges"),
    "loads.sea_states": ("ScatterDiagram", "SeaStates"),
    "loads.spectral": ("SpectralRanges",),
    "loads.simulated": ("simulated_ranges",),
    "loads.spectra.spectrum": ("Spectrum",),
    "loads.spectra.shapes": ("Band", "KanaiTajimi", "MarkovSpectrum"),
    "loads.spectra.waves": ("Jonswap", "PiersonMoskowitz"),
    "loads.spectra.tabulated": ("TabulatedSpectrum", "estimate_spectrum"),
    "loads.spectra.transfer": ("Oscillator", "TabulatedTransfer"),
    "loads.spectra.response": ("compatible_spectrum", "response_spectrum"),
    "loads.processes.correlation": ("Correlation", "ExponentialCorrelation", "SquaredExponential"),
    "loads.processes.gaussian": ("GaussianProcess", "OrnsteinUhlenbeck"),
    "loads.processes.translation": ("TranslationProcess",),
    "loads.processes.wiener": ("WienerProcess",),
    "loads.processes.poisson": ("Pulses", "SquareWave"),
    "growth.sn_curve": ("SNCurve",),
    "growth.sn_presets": ("AASHTOCurve", "DNVCurve"),
    "assessment.model.detail": ("FatigueDetail",),
    "fracture.geometry": ("Geometry", "ThroughCrack"),
    "fracture.constant": ("ConstantGeometry", "FixedShape"),
    "fracture.tabulated": ("TabulatedGeometry",),
    "fracture.plates": ("CentreCrack", "EdgeCrack"),
    "fracture.surface": ("PipeCrack", "SurfaceCrack"),
    "fracture.axial": ("AxialCrack",),
    "fracture.through_wall": ("ThroughWallCrack",),
    "fracture.profile": ("StressProfile",),
    "fracture.residual": ("Relaxation", "ResidualStress"),
    "fracture.embedded": ("EmbeddedCrack",),
    "fracture.welds": ("Misalignment", "WeldToe"),
    "fracture.option1": ("Option1",),
    "fracture.toughness": ("Charpy", "MasterCurve"),
    "fracture.corrosion": ("Corroded",),
    "fracture.criterion": ("FractureCriterion",),
    "fracture.criteria": ("BrittleFracture", "PlasticCollapse", "StripYield", "TabulatedStrength"),
    "loads.stress": ("ExtremeStress",),
    "growth.initiation": ("Initiation",),
    "growth.noise": ("ConstantNoise",),
    "growth.diffusion": ("LogNormalNoise", "PolynomialNoise"),
    "growth.cycle_noise": ("CycleNoise",),
    "crossing.outcrossing_rate": ("outcrossing_rate",),
    "crossing.first_passage": ("first_passage",),
    "crossing.comparison": ("compare_methods",),
    "growth.law": ("GrowthLaw",),
    "growth.paris": ("Paris",),
    "growth.two_stage": ("TwoStage",),
    "growth.stress_ratio": ("Elber", "Forman", "Nasgro", "Walker"),
    "growth.hyperbolic": ("HyperbolicSine",),
    "growth.tabulated": ("TabulatedGrowth",),
    "growth.steel": ("SteelGrowth",),
    "growth.hydrogen": ("HydrogenGrowth",),
    "growth.curve": ("GrowthCurve",),
    "growth.retardation": ("Wheeler",),
    "loads.sequence": ("SequenceRanges",),
    "assessment.cycle_by_cycle": ("cycle_by_cycle",),
    "nde.detection": (
        "DetectionCurve",
        "ExponentialPOD",
        "LogLogisticPOD",
        "LogNormalPOD",
        "LogisticPOD",
        "NormalPOD",
        "TabulatedPOD",
    ),
    "nde.pod_fit": ("fit_pod",),
    "nde.sizing_fit": ("fit_sizing",),
    "updating.distribution_fit": ("fit_distribution",),
    "nde.presets": ("DNVPOD",),
    "nde.sizing": ("AdditiveSizing", "ProportionalSizing", "RegressionSizing", "SizingError"),
    "assessment.model.component": ("Component",),
    "assessment.life": ("size_at_time", "time_to_size"),
    "assessment.inspection.inspection": ("Inspection",),
    "assessment.sizes.crack_size": ("crack_size",),
    "assessment.sizes.strength": ("strength",),
    "assessment.assess": ("assess",),
    "assessment.time_to_target": ("time_to_target",),
    "assessment.acceptance.acceptable_flaw": ("acceptable_flaw",),
    "structure.structure": ("Structure",),
    "updating.posterior": ("inspection_model", "update"),
    "updating.calibration": ("calibrate",),
    "updating.planning": ("plan_inspections", "rank_inspections"),
    "nde.technique": ("Technique",),
    "assessment.deterministic": ("assess_deterministic",),
    "assessment.acceptance.chart": ("acceptance_chart",),
    "design.target": ("Target",),
    "design.optimize": ("optimize",),
    "design.inverse": ("design_for",),
    "design.partial_factors": ("partial_factors",),
    "updating.fit_growth": ("fit_growth",),
    "cases.load": ("load_case",),
    "cases.run": ("run",),
    "batch.run": ("run_batch",),
    "report.plots": ("plot",),
    "report.progress": ("progress_bar",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)
# The analyses that `optimize` checks by simulation, when a cost or a constraint calls them.
_RECORDED = ("form", "sorm", "line_sampling", "directional_simulation", "failure_probability", "assess")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")
    value = getattr(importlib.import_module(f"jaxrel.{_HOMES[name]}"), name)
    globals()[name] = value = recorded(value) if name in _RECORDED else value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
