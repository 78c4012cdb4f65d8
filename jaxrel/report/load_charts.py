"""Charts of a spectrum, and of a load beside its S-N curve."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes

from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.core.tracing import run
from jaxrel.loads.blend import Blend
from jaxrel.loads.spectra.frequency import TURN
from jaxrel.loads.spectra.spectrum import Spectrum, nodes_of
from jaxrel.report.charts import BLUE, ORANGE, name_axes, with_unit


def spectrum(ax: Axes, load: Spectrum) -> None:
    """The spectral density, up to where all but a hundredth of the variance lies."""
    edges = np.asarray(load.edges())
    omega, weights = map(np.asarray, nodes_of(jnp.asarray(edges)))
    shares = np.cumsum(weights * load.density(omega=omega))
    top = 1.3 * omega[np.searchsorted(shares, 0.99 * shares[-1])]
    omega = np.unique(np.concatenate([np.linspace(0, top, 1000), edges[edges < top]]))
    ax.plot(omega / TURN, load.density(hertz=omega / TURN), color=BLUE)
    name_axes(ax, "Frequency", "cycles per unit of time", "One-sided density")
    ax.set(xlim=(0, top / TURN), ylim=(0, None))


def against_curve(ax: Axes, median: FatigueDetail, life: float, unit: str) -> None:
    """The exceedance curve of the stress ranges over the life, beside the S-N curve."""

    def exceeding(ranges: np.ndarray) -> np.ndarray:
        def count(edge: Array) -> Array:
            total = jnp.zeros(())
            for source in median.cycles.sources():
                (found, _, rates), (start, end) = source(jnp.zeros(()), edge[None]), source.window(life)
                total += (end - start) * jnp.sum(rates * (found >= edge))
            return total

        return np.asarray(run(lambda: jax.vmap(count)(jnp.asarray(ranges))))

    scale = run(lambda: Blend.of(median.cycles).log_moment(jnp.asarray(8.0), jnp.zeros(())) / 8)
    wide = float(jnp.exp(scale)) * np.geomspace(1e-5, 1e3, 1200)
    counts = exceeding(wide)
    top = wide[max(int(np.sum(counts >= min(1, counts[0] / 2))) - 1, 0)]
    shown = (wide > top / 50) & (wide < 3 * top)
    ax.loglog(median.curve.life(range=wide[shown]), wide[shown], color=BLUE, label="Life on the S-N curve")
    ax.loglog(
        np.maximum(counts[shown], 1e-3), wide[shown], color=ORANGE, label="Cycles of this range or more, in the life"
    )
    name_axes(ax, "Cycles", "", with_unit("Stress range", unit))
    ax.set_xlim(1, 100 * max(counts[0], 1e6))
    ax.legend()
