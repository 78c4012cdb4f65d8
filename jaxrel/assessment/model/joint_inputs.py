"""What each analysis of a component cannot do with numbers that come from `Samples` or from a NumPyro model."""

from collections.abc import Collection, Sequence
from typing import Any

from jaxrel.assessment.model.common import coordinates_named
from jaxrel.assessment.model.crack_history import Auxiliary
from jaxrel.core.errors import ModelError
from jaxrel.probability.dependence import Shared
from jaxrel.probability.derived import derived_in, refuse_derived
from jaxrel.probability.inputs import take_apart, unwrap
from jaxrel.probability.samples import refuse_samples, samples_in

# What a repair draws anew, and what a replacement does.
OF_THE_FLAW = ("initial_size", "initiation")
OF_THE_PART = (*OF_THE_FLAW, "critical_size", "geometry", "growth", "fracture", "noise", "residual_stress")


def has_aleatory_inputs(component: Any, held: Collection[str]) -> bool:
    """Whether anything is random besides `Samples` and the variables that are `held`, given by their names or paths."""
    layout, bare = take_apart(component)[0].layout, unwrap(component)[0]
    ignored = {layout.names[variable] for path, variable in layout.aliases if path in held}
    has_auxiliary = hasattr(bare, "initial_size") and any(Auxiliary.counts(bare))
    return has_auxiliary or bool(set(layout.names) - set(samples_in(component)) - ignored)


def has_only_samples(component: Any, besides: str = "") -> bool:
    """Whether it has `Samples`, and no other random input than the one at the path `besides`."""
    return bool(samples_in(component)) and not has_aleatory_inputs(component, [besides])


def require_a_distribution(component: Any, user: str, besides: str = "") -> None:
    """Line sampling needs a continuous variable to run along."""
    if has_only_samples(component, besides):
        others = f"besides {besides}" if besides else "too"
        problem = f"{user} takes Samples only if some other input {others} is a distribution, such as the load's bias."
        raise ModelError(problem, next(iter(samples_in(component))))


def check_for_screening(component: Any, method: str, common: Sequence[str]) -> None:
    """For `acceptable_flaw`, which conditions on the flaw."""
    refuse_derived(component, "an acceptance limit", within=("initial_size",))
    require_a_distribution(component, "an acceptance limit", "initial_size")
    if method == "hybrid":
        refuse_samples(component, "the hybrid method", 'Use method="smooth".')
    for table in samples_in(component) if common else ():
        layout = take_apart(component)[0].layout
        if any(table in coordinates_named(layout, name) for name in common):
            raise ModelError(f'cannot hold the Samples "{table}". Fit distributions to them.', "common")


def redrawn_by(inspections: Sequence[Any]) -> tuple[str, ...]:
    """The fields of a component whose own distributions a repair or a replacement draws from again."""
    if any(entry.replaced for entry in inspections):
        return OF_THE_PART
    repairs = [entry for entry in inspections if entry.renews or entry.is_scheduled]
    return OF_THE_FLAW if any(entry.repaired_size is None for entry in repairs) else OF_THE_FLAW[1:] if repairs else ()


def check_for_inspections(component: Any, inspections: Sequence[Any]) -> None:
    """A repair draws some fields anew, which it could not do without also changing those that depend on them."""
    if not (derived := derived_in(bare := unwrap(component)[0])):
        return
    require_a_distribution(component, "an analysis with inspections")
    redrawn, advice = redrawn_by(inspections), "For a repair, give repaired_size"
    refuse_derived(bare, "a repair or a replacement, which draws it anew,", advice, redrawn)
    flaw = bare.initial_size
    for path, field in derived.items() if "initial_size" in redrawn and isinstance(flaw, Shared) else ():
        if flaw.name in field.variables:
            raise ModelError(f"cannot be drawn anew at a repair, since {path} depends on it. {advice}.", "initial_size")
