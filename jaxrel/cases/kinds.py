"""The word by which a case names each of jaxrel's own classes. All else in the schema follows from their fields.

A new geometry, law or the like needs no entry here. Once it is exported, its word is its name in lower case with
hyphens: `CompactTension` is "compact-tension". `plugins.py` adds the classes of users.
"""

import ast
import importlib
import inspect
import re
from collections.abc import Iterator, Mapping
from importlib import resources

from jaxrel.cases.simulated import Simulated
from jaxrel.fracture.axial import AxialCrack
from jaxrel.fracture.constant import ConstantGeometry, FixedShape
from jaxrel.fracture.corrosion import Corroded
from jaxrel.fracture.criteria import BrittleFracture, PlasticCollapse, StripYield, TabulatedStrength
from jaxrel.fracture.criterion import FractureCriterion
from jaxrel.fracture.embedded import EmbeddedCrack
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.option1 import Option1
from jaxrel.fracture.plates import CentreCrack, EdgeCrack
from jaxrel.fracture.surface import PipeCrack, SurfaceCrack
from jaxrel.fracture.tabulated import TabulatedGeometry
from jaxrel.fracture.through_wall import ThroughWallCrack
from jaxrel.growth.curve import GrowthCurve
from jaxrel.growth.cycle_noise import CycleNoise
from jaxrel.growth.diffusion import LogNormalNoise, PolynomialNoise
from jaxrel.growth.hydrogen import HydrogenGrowth
from jaxrel.growth.hyperbolic import HyperbolicSine
from jaxrel.growth.law import GrowthLaw
from jaxrel.growth.noise import ConstantNoise, GrowthNoise
from jaxrel.growth.paris import Paris
from jaxrel.growth.sn_curve import FatigueCurve, SNCurve
from jaxrel.growth.sn_presets import AASHTOCurve, DNVCurve
from jaxrel.growth.steel import SteelGrowth
from jaxrel.growth.stress_ratio import Elber, Forman, Nasgro, Walker
from jaxrel.growth.tabulated import TabulatedGrowth
from jaxrel.growth.two_stage import TwoStage
from jaxrel.loads.discrete import ConstantRanges, HistogramRanges
from jaxrel.loads.processes.correlation import Correlation, ExponentialCorrelation, SquaredExponential
from jaxrel.loads.processes.gaussian import GaussianProcess
from jaxrel.loads.processes.poisson import Pulses, SquareWave
from jaxrel.loads.processes.translation import TranslationProcess
from jaxrel.loads.ranges import RangeModel, RangeSum
from jaxrel.loads.record import RecordRanges
from jaxrel.loads.sea_states import SeaStates
from jaxrel.loads.sequence import SequenceRanges
from jaxrel.loads.spectra.shapes import Band, KanaiTajimi, MarkovSpectrum
from jaxrel.loads.spectra.spectrum import FilteredSpectrum, Spectrum, SpectrumSum
from jaxrel.loads.spectra.tabulated import TabulatedSpectrum
from jaxrel.loads.spectra.transfer import Oscillator, TabulatedTransfer, TransferFunction
from jaxrel.loads.spectra.waves import Jonswap, PiersonMoskowitz
from jaxrel.loads.spectral import SpectralRanges
from jaxrel.loads.stress import ExtremeStress, Stress
from jaxrel.loads.weibull import RayleighRanges, WeibullRanges
from jaxrel.nde.detection import (
    DetectionCurve,
    ExponentialPOD,
    LogisticPOD,
    LogLogisticPOD,
    LogNormalPOD,
    NormalPOD,
    TabulatedPOD,
)
from jaxrel.nde.presets import DNVPOD
from jaxrel.nde.sizing import AdditiveSizing, ProportionalSizing, RegressionSizing, SizingError
from jaxrel.probability.bounded import Beta, Uniform
from jaxrel.probability.extremes import GEV, Exponential, Gumbel, GumbelMin, Rayleigh, Weibull
from jaxrel.probability.gamma import Gamma
from jaxrel.probability.gaussian import LogNormal, Normal
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Process, ProcessSum
from jaxrel.probability.quantiles import Quantiles
from jaxrel.probability.tabulated import Empirical, Tabulated
from jaxrel.probability.truncated import Truncated

_PROCESSES: Mapping[str, type] = {
    "gaussian": GaussianProcess,
    "translation": TranslationProcess,
    "square-wave": SquareWave,
    "pulses": Pulses,
    "sum": ProcessSum,
}
_LISTED: Mapping[type, Mapping[str, type]] = {
    Geometry: {
        "constant": ConstantGeometry,
        "fixed-shape": FixedShape,
        "table": TabulatedGeometry,
        "centre-crack": CentreCrack,
        "edge-crack": EdgeCrack,
        "surface-crack": SurfaceCrack,
        "pipe-crack": PipeCrack,
        "axial-crack": AxialCrack,
        "through-wall-crack": ThroughWallCrack,
        "embedded-crack": EmbeddedCrack,
        "corroded": Corroded,
    },
    FractureCriterion: {
        "brittle": BrittleFracture,
        "collapse": PlasticCollapse,
        "strip-yield": StripYield,
        "option-1": Option1,
        "table": TabulatedStrength,
    },
    Stress: {"extreme": ExtremeStress, **_PROCESSES},
    GrowthNoise: {
        "constant": ConstantNoise,
        "lognormal": LogNormalNoise,
        "polynomial": PolynomialNoise,
        "cycles": CycleNoise,
    },
    GrowthLaw: {
        "paris": Paris,
        "two-stage": TwoStage,
        "steel": SteelGrowth,
        "hydrogen": HydrogenGrowth,
        "walker": Walker,
        "forman": Forman,
        "nasgro": Nasgro,
        "elber": Elber,
        "hyperbolic-sine": HyperbolicSine,
        "table": TabulatedGrowth,
        "curve": GrowthCurve,
    },
    RangeModel: {
        "constant": ConstantRanges,
        "rayleigh": RayleighRanges,
        "weibull": WeibullRanges,
        "histogram": HistogramRanges,
        "sequence": SequenceRanges,
        "record": RecordRanges,
        "sea-states": SeaStates,
        "spectrum": SpectralRanges,
        "simulated": Simulated,
        "sum": RangeSum,
    },
    Spectrum: {
        "band": Band,
        "pierson-moskowitz": PiersonMoskowitz,
        "jonswap": Jonswap,
        "kanai-tajimi": KanaiTajimi,
        "markov": MarkovSpectrum,
        "table": TabulatedSpectrum,
        "filtered": FilteredSpectrum,
        "sum": SpectrumSum,
    },
    TransferFunction: {"oscillator": Oscillator, "table": TabulatedTransfer},
    Process: _PROCESSES,
    Correlation: {"squared-exponential": SquaredExponential, "exponential": ExponentialCorrelation},
    FatigueCurve: {"power-law": SNCurve, "dnv": DNVCurve, "aashto": AASHTOCurve},
    DetectionCurve: {
        "log-logistic": LogLogisticPOD,
        "lognormal": LogNormalPOD,
        "logistic": LogisticPOD,
        "normal": NormalPOD,
        "exponential": ExponentialPOD,
        "table": TabulatedPOD,
        "dnv": DNVPOD,
    },
    SizingError: {"additive": AdditiveSizing, "proportional": ProportionalSizing, "regression": RegressionSizing},
    Marginal: {
        "normal": Normal,
        "lognormal": LogNormal,
        "gumbel": Gumbel,
        "gumbel-min": GumbelMin,
        "gev": GEV,
        "weibull": Weibull,
        "gamma": Gamma,
        "exponential": Exponential,
        "rayleigh": Rayleigh,
        "uniform": Uniform,
        "beta": Beta,
        "empirical": Empirical,
        "tabulated": Tabulated,
        "quantiles": Quantiles,
        "truncated": Truncated,
    },
}
# The bases that a new class may extend, with no entry above.
EXTENSIBLE = tuple(base for base in _LISTED if base not in (Stress, Process, Marginal))
_FOLDERS = ("fracture", "growth", "loads", "nde")  # where such classes live; other exports are not imported

# What a word does not say by itself, and a user must know. It is given wherever the word is offered or shown.
MEANINGS: Mapping[str, str] = {"pipe-crack": "circumferential, as in a girth weld"}


def plain_word(word: str) -> str:
    """A word as it is compared: a case may write it in any letter case, and with any spaces or hyphens."""
    return re.sub(r"[\s_-]", "", word.lower())


def _exported_classes() -> Iterator[type]:
    """Those of `_FOLDERS`. The list of exports is read as text, since loading them all would import much more."""
    for line in ast.parse(resources.files("jaxrel").joinpath("__init__.pyi").read_text("utf-8")).body:
        if isinstance(line, ast.ImportFrom) and (line.module or "").partition(".")[0] in _FOLDERS:
            names = (alias.name for alias in line.names if alias.name[0].isupper())
            found = (getattr(importlib.import_module(f"jaxrel.{line.module}"), name) for name in names)
            yield from (cls for cls in found if isinstance(cls, type) and not inspect.isabstract(cls))


def _with_exports() -> dict[type, dict[str, type]]:
    kinds = {base: dict(listed) for base, listed in _LISTED.items()}
    for cls in _exported_classes():
        for base in (base for base in EXTENSIBLE if issubclass(cls, base) and cls not in kinds[base].values()):
            word = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", cls.__name__).lower()
            kinds[base].setdefault(word, cls)
    return kinds


KINDS: Mapping[type, Mapping[str, type]] = _with_exports()
_WORDS = {cls: word for kinds in KINDS.values() for word, cls in kinds.items()}
_PLAIN_WORDS = frozenset(map(plain_word, _WORDS.values()))


def own_kind_of(cls: type) -> str | None:
    return _WORDS.get(cls)


def is_own_word(word: str) -> bool:
    return plain_word(word) in _PLAIN_WORDS
