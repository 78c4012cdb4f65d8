# The public names. Editors and type checkers read this file, and `__init__.py` loads each name from it on first use.

from .assessment.acceptance.acceptable_flaw import Acceptance as Acceptance, acceptable_flaw as acceptable_flaw
from .assessment.acceptance.chart import AcceptanceChart as AcceptanceChart, acceptance_chart as acceptance_chart
from .assessment.assess import Assessment as Assessment, assess as assess
from .assessment.cycle_by_cycle import CycleByCycle as CycleByCycle, cycle_by_cycle as cycle_by_cycle
from .assessment.deterministic import (
    DeterministicAssessment as DeterministicAssessment,
    assess_deterministic as assess_deterministic,
)
from .assessment.epistemic.band import PfBand as PfBand
from .assessment.inspection.inspection import Inspection as Inspection
from .assessment.life import size_at_time as size_at_time, time_to_size as time_to_size
from .assessment.model.component import Component as Component
from .assessment.model.detail import FatigueDetail as FatigueDetail
from .assessment.sizes.crack_size import crack_size as crack_size
from .assessment.sizes.results import SizeDistribution as SizeDistribution, StrengthDistribution as StrengthDistribution
from .assessment.sizes.strength import strength as strength
from .assessment.time_to_target import TimeToTarget as TimeToTarget, time_to_target as time_to_target
from .batch.results import BatchResult as BatchResult
from .batch.run import run_batch as run_batch
from .cases.case import Case as Case
from .cases.json_schema import case_schema as case_schema
from .cases.load import load_case as load_case
from .cases.plugins import register_kind as register_kind
from .cases.run import CaseResult as CaseResult, run as run
from .core.errors import (
    AnalysisError as AnalysisError,
    ModelError as ModelError,
    ReliabilityWarning as ReliabilityWarning,
)
from .core.model import Parameter as Parameter
from .core.results import Result as Result
from .crossing.comparison import Comparison as Comparison, compare_methods as compare_methods
from .crossing.first_passage import FirstPassage as FirstPassage, first_passage as first_passage
from .crossing.outcrossing_rate import OutcrossingRate as OutcrossingRate, outcrossing_rate as outcrossing_rate
from .design.inverse import design_for as design_for
from .design.mean_gradient import MeanGradient as MeanGradient, mean_gradient as mean_gradient
from .design.optimize import optimize as optimize
from .design.partial_factors import PartialFactors as PartialFactors, partial_factors as partial_factors
from .design.results import DesignValue as DesignValue, Optimum as Optimum
from .design.target import Target as Target
from .fracture.axial import AxialCrack as AxialCrack
from .fracture.constant import ConstantGeometry as ConstantGeometry, FixedShape as FixedShape
from .fracture.corrosion import Corroded as Corroded
from .fracture.criteria import (
    BrittleFracture as BrittleFracture,
    PlasticCollapse as PlasticCollapse,
    StripYield as StripYield,
    TabulatedStrength as TabulatedStrength,
)
from .fracture.criterion import FractureCriterion as FractureCriterion
from .fracture.embedded import EmbeddedCrack as EmbeddedCrack
from .fracture.geometry import Geometry as Geometry, ThroughCrack as ThroughCrack
from .fracture.option1 import Option1 as Option1
from .fracture.plates import CentreCrack as CentreCrack, EdgeCrack as EdgeCrack
from .fracture.profile import StressProfile as StressProfile
from .fracture.residual import Relaxation as Relaxation, ResidualStress as ResidualStress
from .fracture.surface import PipeCrack as PipeCrack, SurfaceCrack as SurfaceCrack
from .fracture.tabulated import TabulatedGeometry as TabulatedGeometry
from .fracture.through_wall import ThroughWallCrack as ThroughWallCrack
from .fracture.toughness import Charpy as Charpy, MasterCurve as MasterCurve
from .fracture.welds import Misalignment as Misalignment, WeldToe as WeldToe
from .growth.curve import GrowthCurve as GrowthCurve
from .growth.cycle_noise import CycleNoise as CycleNoise
from .growth.diffusion import LogNormalNoise as LogNormalNoise, PolynomialNoise as PolynomialNoise
from .growth.hydrogen import HydrogenGrowth as HydrogenGrowth
from .growth.hyperbolic import HyperbolicSine as HyperbolicSine
from .growth.initiation import Initiation as Initiation
from .growth.law import GrowthLaw as GrowthLaw
from .growth.noise import ConstantNoise as ConstantNoise
from .growth.paris import Paris as Paris
from .growth.retardation import Wheeler as Wheeler
from .growth.sn_curve import SNCurve as SNCurve
from .growth.sn_presets import AASHTOCurve as AASHTOCurve, DNVCurve as DNVCurve
from .growth.steel import SteelGrowth as SteelGrowth
from .growth.stress_ratio import Elber as Elber, Forman as Forman, Nasgro as Nasgro, Walker as Walker
from .growth.tabulated import TabulatedGrowth as TabulatedGrowth
from .growth.two_stage import TwoStage as TwoStage
from .loads.discrete import ConstantRanges as ConstantRanges, HistogramRanges as HistogramRanges
from .loads.processes.correlation import (
    Correlation as Correlation,
    ExponentialCorrelation as ExponentialCorrelation,
    SquaredExponential as SquaredExponential,
)
from .loads.processes.gaussian import GaussianProcess as GaussianProcess, OrnsteinUhlenbeck as OrnsteinUhlenbeck
from .loads.processes.poisson import Pulses as Pulses, SquareWave as SquareWave
from .loads.processes.translation import TranslationProcess as TranslationProcess
from .loads.processes.wiener import WienerProcess as WienerProcess
from .loads.rainflow import Rainflow as Rainflow, rainflow as rainflow
from .loads.ranges import RangeModel as RangeModel
from .loads.record import RecordRanges as RecordRanges
from .loads.sea_states import ScatterDiagram as ScatterDiagram, SeaStates as SeaStates
from .loads.sequence import SequenceRanges as SequenceRanges
from .loads.simulated import simulated_ranges as simulated_ranges
from .loads.spectra.response import compatible_spectrum as compatible_spectrum, response_spectrum as response_spectrum
from .loads.spectra.shapes import Band as Band, KanaiTajimi as KanaiTajimi, MarkovSpectrum as MarkovSpectrum
from .loads.spectra.spectrum import Spectrum as Spectrum
from .loads.spectra.tabulated import TabulatedSpectrum as TabulatedSpectrum, estimate_spectrum as estimate_spectrum
from .loads.spectra.transfer import Oscillator as Oscillator, TabulatedTransfer as TabulatedTransfer
from .loads.spectra.waves import Jonswap as Jonswap, PiersonMoskowitz as PiersonMoskowitz
from .loads.spectral import SpectralRanges as SpectralRanges
from .loads.stress import ExtremeStress as ExtremeStress
from .loads.weibull import RayleighRanges as RayleighRanges, WeibullRanges as WeibullRanges
from .nde.detection import (
    DetectionCurve as DetectionCurve,
    ExponentialPOD as ExponentialPOD,
    LogisticPOD as LogisticPOD,
    LogLogisticPOD as LogLogisticPOD,
    LogNormalPOD as LogNormalPOD,
    NormalPOD as NormalPOD,
    TabulatedPOD as TabulatedPOD,
)
from .nde.pod_fit import PODFit as PODFit, fit_pod as fit_pod
from .nde.presets import DNVPOD as DNVPOD
from .nde.sizing import (
    AdditiveSizing as AdditiveSizing,
    ProportionalSizing as ProportionalSizing,
    RegressionSizing as RegressionSizing,
    SizingError as SizingError,
)
from .nde.sizing_fit import SizingFit as SizingFit, fit_sizing as fit_sizing
from .nde.technique import Technique as Technique
from .probability.bounded import Beta as Beta, Uniform as Uniform
from .probability.dependence import Shared as Shared
from .probability.extremes import (
    GEV as GEV,
    Exponential as Exponential,
    Gumbel as Gumbel,
    GumbelMin as GumbelMin,
    Rayleigh as Rayleigh,
    Weibull as Weibull,
)
from .probability.gamma import Gamma as Gamma
from .probability.gaussian import LogNormal as LogNormal, Normal as Normal
from .probability.joint import Joint as Joint
from .probability.marginal import Marginal as Marginal
from .probability.process import Process as Process
from .probability.quantiles import Quantiles as Quantiles
from .probability.samples import Samples as Samples
from .probability.tabulated import Empirical as Empirical, Tabulated as Tabulated
from .probability.truncated import Truncated as Truncated
from .reliability.black_box import black_box as black_box
from .reliability.estimate import SimulationResult as SimulationResult
from .reliability.methods.cross_entropy import cross_entropy as cross_entropy
from .reliability.methods.design_points import DesignPoints as DesignPoints, design_points as design_points
from .reliability.methods.directional_simulation import directional_simulation as directional_simulation
from .reliability.methods.failure_probability import (
    CheckedResult as CheckedResult,
    failure_probability as failure_probability,
)
from .reliability.methods.form import FormResult as FormResult, form as form
from .reliability.methods.importance_sampling import importance_sampling as importance_sampling
from .reliability.methods.line_sampling import line_sampling as line_sampling
from .reliability.methods.monte_carlo import monte_carlo as monte_carlo
from .reliability.methods.sensitivities import Sensitivities as Sensitivities, sensitivities as sensitivities
from .reliability.methods.sorm import SormResult as SormResult, sorm as sorm
from .reliability.methods.subset_simulation import subset_simulation as subset_simulation
from .reliability.systems import System as System, parallel as parallel, series as series
from .report.plots import plot as plot
from .report.progress import progress_bar as progress_bar
from .structure.adaptive import AdaptivePlan as AdaptivePlan
from .structure.ranking import Ranking as Ranking
from .structure.structure import Structure as Structure
from .surrogate.active_learning import ActiveLearningResult as ActiveLearningResult, active_learning as active_learning
from .updating.calibration import Calibration as Calibration, calibrate as calibrate
from .updating.distribution_fit import DistributionFit as DistributionFit, fit_distribution as fit_distribution
from .updating.fit_growth import fit_growth as fit_growth
from .updating.growth_fit import GrowthFit as GrowthFit
from .updating.planning import Plan as Plan, plan_inspections as plan_inspections, rank_inspections as rank_inspections
from .updating.posterior import Posterior as Posterior, inspection_model as inspection_model, update as update
from .updating.structure_posterior import StructurePosterior as StructurePosterior

__version__: str
