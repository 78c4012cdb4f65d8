"""The chances of reaching each scheduled inspection, and of a find and a repair there, with their derivatives.

The values are means over the survey of the findings, which `assess` samples in any case. Their derivatives come from a
fixed number of the same lines. That work is put off until the backward pass, so it costs nothing unless these chances
enter the function that is differentiated, and one pass serves any number of inspections.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.assessment.inspection.estimator import Plan, lines_of_cell
from jaxrel.assessment.inspection.lines import node_terms, with_span
from jaxrel.assessment.inspection.renewal import Flow
from jaxrel.assessment.inspection.repairs import RepairHistory
from jaxrel.assessment.inspection.windows import part_count
from jaxrel.core.arrays import Array, choose
from jaxrel.core.compiling import is_traced
from jaxrel.core.derivatives import push_forward
from jaxrel.reliability.drive import last_step, without_derivative

_CHUNKS = 8  # of 256 lines each. They hold the derivative of a cost to under 1 %, at about the price of its value


class Outlook(eqx.Module):
    """What to expect of each scheduled inspection, in the order of time. Every field has a derivative.

    Attributes:
        times: When the inspections are made.
        find: The probability of an indication, for a component that has reached the inspection.
        repair: The probability of a repair, likewise.
        reach: The probability of reaching it without failure, given the findings. So the expected number of repairs
            is the sum of `reach * repair`.
    """

    times: Array
    find: Array
    repair: Array
    reach: Array


def conditional_chances(flow: Flow) -> Flow:
    """With the find and the repair taken for a component that reaches the visit."""
    reached = jnp.where(flow.reach > 1e-100, flow.reach, 1.0) if is_traced() else flow.reach + 1e-300
    return Flow(flow.reach, flow.find / reached, flow.repair / reached)


def _mean_flow(steered: Any, model: tuple[RepairHistory, Array]) -> Flow:
    history, spans = model

    @jax.checkpoint
    def of_chunk(chunk: Any) -> tuple[Array, Flow]:
        lines, nodes, log_weights = chunk
        lines = with_span(lines, spans[-part_count(history.model)])
        weights, flow = node_terms(history.with_derivatives(), lines, nodes, log_weights)
        assert flow is not None
        flow = choose(jnp.isfinite(jnp.stack(flow).sum(axis=(0, -1))), flow, Flow(0, 0, 0))
        return weights.sum(), jax.tree.map(lambda chances: jnp.tensordot(weights, chances, 2), flow)

    totals, flows = jax.lax.map(of_chunk, steered)
    return jax.tree.map(lambda sums: sums.sum(axis=0) / totals.sum(), flows)


@last_step
def _change(model: tuple[RepairHistory, Array], tangents: Any, steered: Any) -> Flow:
    """The checkpoint keeps all of the work out of the forward pass."""
    return eqx.filter_checkpoint(lambda *args: push_forward(functools.partial(_mean_flow, args[2]), *args[:2]))(
        model, tangents, steered
    )


@eqx.filter_custom_jvp
def _follow(model: tuple[RepairHistory, Array], plan: Plan, flow: Flow) -> Flow:
    return flow


@_follow.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Flow, Flow]:
    model, plan, _ = primals
    steered = lines_of_cell(model[0], plan, -part_count(model[0].model), _CHUNKS)
    return _follow(*primals), _change(model, tangents[0], steered)


def follow_flow(history: RepairHistory, spans: Array, plan: Plan, flow: Flow) -> Flow:
    """Give the known `flow` its derivatives. The survey must be the last window of the `plan`."""
    return _follow((history, spans), *without_derivative((plan, flow))) if is_traced() else flow
