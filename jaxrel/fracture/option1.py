"""The Option 1 failure assessment diagram (FAD) of BS 7910:2013 and 2019, from secondary sources.

A flaw is acceptable while Kr < f(Lr). Kr is K over the toughness Kmat, and Lr is the reference stress over the yield
strength σy. σu is the tensile strength, E the modulus, and Kp and Ks are K from primary and secondary stress.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, choice, known_unit
from jaxrel.core.extrema import clip, largest, maximum, minimum
from jaxrel.core.model import NotNegative, Parameter, Positive, Scalar, typical
from jaxrel.core.units import MEGAPASCALS, size_of_unit
from jaxrel.fracture.criterion import LEAST, FractureCriterion, Section
from jaxrel.fracture.toughness import Charpy, MasterCurve, from_ctod, from_j
from jaxrel.fracture.validity import Bound
from jaxrel.probability.dependence import without_correlation


class _Steel(NamedTuple):
    """The tensile properties, kept in their physical order where a far tail has upset it."""

    yield_strength: Scalar
    tensile_strength: Scalar
    modulus: Scalar

    @property
    def cut_off(self) -> Scalar:
        """Lr,max."""
        return (self.yield_strength + self.tensile_strength) / (2 * self.yield_strength)

    @property
    def hardening(self) -> Scalar:
        """The estimate N of the strain-hardening exponent."""
        return 0.3 * (1 - self.yield_strength / self.tensile_strength)


class Option1(FractureCriterion):
    """The Option 1 failure assessment diagram of BS 7910.

    The section fails when Kr reaches the line f(Lr) at any point of the front, or when Lr reaches (σy + σu)/(2σy). Give
    exactly one of `toughness`, `ctod`, `j_integral`, `charpy` and `master_curve`.

    Args:
        yield_strength: σy, in the model's unit of stress.
        tensile_strength: σu, in the same unit.
        modulus: Young's modulus E, in the same unit.
        toughness: Kmat, in stress times the root of length.
        ctod: The critical crack-tip opening displacement, in the unit of length.
        j_integral: The critical J, in stress times length.
        charpy: A `Charpy` energy.
        master_curve: A `MasterCurve`.
        poisson: Poisson's ratio, for turning `ctod`, `j_integral` or `charpy` into K. By default 0.3.
        yielding: "continuous", the default, or "plateau" for a steel with a yield plateau.
        plateau_strain: The length Δε of that plateau. By default 0.0375 (1 − σy/1000 MPa).
        residual_stress: A uniform residual stress that acts on fracture alone. By default none. One that is given to
            the component can have a profile, relax, and act on growth too.
        interaction: How either residual stress joins the load: "v", the default, for Kr = (Kp + V Ks)/Kmat, or "rho"
            for Kr = (Kp + Ks)/Kmat + ρ.
        stress_unit: The model's unit of stress, which only the default `plateau_strain` needs. By default "MPa".

    Source:
        BS 7910:2013 and 2019, from secondary sources, so no compliance is claimed. ρ is from Ainsworth (1986).

    Example:
        ```python
        import jaxrel as rel

        steel = rel.Option1(yield_strength=450, tensile_strength=535, modulus=207_000, ctod=0.2)
        print(f"{steel.line(0.5):.4f}")  # 0.9381
        ```
    """

    yield_strength: Positive
    tensile_strength: Positive
    modulus: Positive
    toughness: Positive | None = None
    ctod: Positive | None = eqx.field(default=None, kw_only=True)
    master_curve: MasterCurve | None = eqx.field(default=None, kw_only=True)
    j_integral: Positive | None = eqx.field(default=None, kw_only=True)
    charpy: Charpy | None = eqx.field(default=None, kw_only=True)
    poisson: NotNegative | None = eqx.field(default=None, kw_only=True)
    yielding: Literal["continuous", "plateau"] = eqx.field(default="continuous", kw_only=True, static=True)
    plateau_strain: NotNegative | None = eqx.field(default=None, kw_only=True)
    residual_stress: Parameter | None = eqx.field(default=None, kw_only=True)
    interaction: Literal["v", "rho"] = eqx.field(default="v", kw_only=True, static=True)
    stress_unit: str | None = eqx.field(default=None, kw_only=True, static=True)

    @staticmethod
    def needs_units(given: dict[str, Any]) -> bool:
        """Whether a case with these keys must state its units."""
        return given.get("yielding") == "plateau" and given.get("plateau_strain") is None

    def _stored(self, name: str, value: Any) -> Any:
        is_needed = any(given is not None for given in (self.ctod, self.j_integral, self.charpy))
        return 0.3 if name == "poisson" and value is None and is_needed else super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        ways = self.toughness, self.ctod, self.j_integral, self.charpy, self.master_curve
        count = sum(value is not None for value in ways)
        yield Rule("toughness", count == 1, "give one of toughness, ctod, j_integral, charpy and master_curve")
        for key, kind in (("master_curve", MasterCurve), ("charpy", Charpy)):
            is_right = isinstance(without_correlation(getattr(self, key)), kind | None)
            yield Rule(key, is_right, f"must be {kind.__name__}(...)")
        yield choice("yielding", self.yielding, "continuous", "plateau")
        yield choice("interaction", self.interaction, "v", "rho")
        has_use = self.plateau_strain is None or self.yielding == "plateau"
        yield Rule("plateau_strain", has_use, 'does nothing without yielding = "plateau"')
        yield known_unit("stress_unit", self.stress_unit or "MPa", MEGAPASCALS)
        yield from super().rules()
        lower, upper, modulus = map(typical, (self.yield_strength, self.tensile_strength, self.modulus))
        yield Rule("tensile_strength", upper >= lower, "must be at least the yield strength, which is {:.4g}", lower)
        requirement = "must be in the same unit as the strengths, and so over ten times the yield strength"
        yield Rule("modulus", modulus > 10 * lower, requirement, modulus)
        if self.poisson is not None:
            yield Rule("poisson", typical(self.poisson) <= 0.5, "must lie from 0 to 0.5", typical(self.poisson))

    @property
    def _megapascals(self) -> float:
        return size_of_unit(self.stress_unit or "MPa", MEGAPASCALS)

    @property
    def _steel(self) -> _Steel:
        lower = maximum(self.yield_strength, LEAST)
        return _Steel(lower, maximum(self.tensile_strength, lower), maximum(self.modulus, lower))

    def material_toughness(self) -> Scalar:
        """Kmat, in stress times the root of length, however the toughness was given."""
        if self.master_curve is not None:
            return self.master_curve.toughness()
        if self.charpy is not None:
            return self.charpy.toughness(self._steel.modulus, self.poisson)
        if self.j_integral is not None:
            return from_j(self.j_integral, self._steel.modulus, self.poisson)
        return maximum(self.toughness, LEAST) if self.ctod is None else from_ctod(self.ctod, *self._steel, self.poisson)

    def _before_yield(self, lr: Any) -> Array:
        """f(Lr) up to Lr = 1."""
        mu = minimum(0.001 * self._steel.modulus / self._steel.yield_strength, 0.6)
        return (1.0 if self.yielding == "plateau" else 0.3 + 0.7 * jnp.exp(-mu * lr**6)) / jnp.sqrt(1 + lr**2 / 2)

    def _at_yield(self) -> Scalar:
        """The f(1) from which the line goes on as a power of Lr."""
        if self.yielding == "continuous":
            return self._before_yield(1.0)
        steel, strain = self._steel, self.plateau_strain
        strain = 0.0375 * (1 - steel.yield_strength * self._megapascals / 1000) if strain is None else strain
        lam = 1 + steel.modulus * maximum(strain, 0) / steel.yield_strength
        return (lam + 1 / (2 * lam)) ** -0.5

    def line(self, lr: Any) -> Array:
        """The assessment line f(Lr) at `lr`, a number or an array. It is zero from the cut-off on."""
        steel, lr = self._steel, jnp.asarray(lr, float)
        n = maximum(steel.hardening, 1e-12)
        beyond = self._at_yield() * maximum(lr, 1) ** ((n - 1) / (2 * n))
        return jnp.where(lr >= steel.cut_off, 0.0, jnp.where(lr < 1, self._before_yield(minimum(lr, 1)), beyond))

    def outline(self) -> tuple[Array, Array]:
        # A point lies just on each side of Lr = 1 and of the cut-off, so that a drop is drawn upright.
        beyond = 1 + (self._steel.cut_off - 1) * np.append(np.linspace(0, 1 - 1e-9, 40), 1 + 1e-9)
        lr = jnp.concatenate([np.linspace(0, 1 - 1e-9, 60), beyond])
        return lr, self.line(lr)

    def _loads(self, section: Section, stress: Scalar) -> tuple[Scalar, Array, Array, Array]:
        """Lr; and at each point of the front Kp, Ks and χ = Ks Lr/Kp."""
        lr, primary = section.reference_stress(stress) / self._steel.yield_strength, section.primary_intensity(stress)
        if not self._has_residual(section):
            return lr, primary, 0 * primary, 0 * primary
        if section.residual is None:
            per_stress = section.geometry.residual_intensity(section.sizes, section.time)
            secondary = maximum(self.residual_stress, 0) * per_stress
            return lr, primary, secondary, secondary * lr / primary
        secondary = section.secondary_intensity(stress)
        return lr, primary, secondary, maximum(secondary, 0) * lr / primary

    def _has_residual(self, section: Section) -> bool:
        return self.residual_stress is not None or section.residual is not None

    def _interaction(self, lr: Scalar, secondary: Array, chi: Array) -> Array:
        """The plasticity interaction between primary and secondary stress: V, or ρ."""
        if self.interaction == "v":
            v = minimum(1 + 0.2 * lr + 0.02 * chi * (1 + 2 * lr), maximum(3.1 - 2 * lr, 1))
            # Yielding adds to a stress that opens the crack, and is given no credit for one that closes it.
            return jnp.where(secondary > 0, v, 1.0)
        x = clip(chi, LEAST, 5.2)
        rho_1 = jnp.where(chi < 5.2, 0.1 * x**0.714 - 0.007 * x**2 + 0.00003 * x**5, 0.25)
        return rho_1 * clip(4 * (1.05 - lr), 0, 1)

    def point(self, section: Section, stress: Scalar) -> tuple[Scalar, Array]:
        (lr, primary, secondary, chi), toughness = self._loads(section, stress), self.material_toughness()
        if not self._has_residual(section):
            return lr, primary / toughness
        interaction = self._interaction(lr, secondary, chi)
        if self.interaction == "v":
            return lr, maximum(primary + interaction * secondary, LEAST) / toughness
        return lr, maximum(primary + secondary, LEAST) / toughness + interaction

    def intensities(self, section: Section, stress: Scalar) -> tuple[Array, Array | None, dict[str, Array]]:
        lr, primary, secondary, chi = self._loads(section, stress)
        if not self._has_residual(section):
            return primary, None, {}
        return primary, secondary, {"V" if self.interaction == "v" else "ρ": self._interaction(lr, secondary, chi)}

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        """The line drops at the cut-off, and at a plateau. Each piece has its own margin, so the whole has no jump."""
        (lr, kr), steel = self.point(section, stress), self._steel
        log_lr, log_kr, n = jnp.log(lr), jnp.log(largest(kr)), steel.hardening
        elastic = jnp.log(self._before_yield(minimum(lr, 1))) - log_kr
        # Beyond Lr = 1 the line is a power of Lr, so the factor on the load that reaches it has a closed form.
        plastic = (2 * n * (jnp.log(self._at_yield()) - log_kr) - (1 - n) * log_lr) / (1 + n)
        collapse = jnp.log(steel.cut_off) - log_lr
        return minimum(minimum(elastic, maximum(-log_lr, plastic)), collapse)

    def bounds(self, section: Section, stress: Scalar) -> list[Bound]:
        found = [] if self.master_curve is None else self.master_curve.bounds()
        found += [] if self.charpy is None else self.charpy.bounds(self.yield_strength)
        if self._has_residual(section):
            chi = self._loads(section, stress)[3][jnp.argmax(self.point(section, stress)[1])]
            found.append(Bound(f'the interaction "{self.interaction}" of residual stress', "χ = Ks Lr/Kp", chi, 4.0))
        if self.yielding == "plateau" and self.plateau_strain is None:
            strength = self.yield_strength * self._megapascals
            found.append(Bound("the estimate of plateau_strain", "the yield strength in MPa", strength, 946.0))
        return found

    def formulas(self) -> dict[str, str]:
        yielding = "continuous yielding" if self.yielding == "continuous" else "with a yield plateau"
        found = {"assessment line": f"Option 1 of BS 7910:2013, {yielding}, cut off at Lr = (σy + σu)/(2σy)"}
        if self.residual_stress is not None:
            kr = "(Kp + V Ks)/Kmat" if self.interaction == "v" else "(Kp + Ks)/Kmat + ρ (Ainsworth 1986)"
            found["residual stress"] = f"Kr = {kr}; uniform, not relaxed, and not magnified by a toe or misalignment"
        if self.ctod is not None:
            found["toughness"] = "Kmat = √(m σy δ E/(1 − ν²)), with m = 1.517 (σy/σu)^−0.3188"
        if self.j_integral is not None:
            found["toughness"] = "Kmat = √(E J/(1 − ν²))"
        if self.charpy is not None:
            found["toughness"] = without_correlation(self.charpy).source
        if self.master_curve is not None:
            found["toughness"] = "the master curve (Wallin 1984)"
        return found
