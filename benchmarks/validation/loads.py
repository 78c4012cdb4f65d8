"""Spectra, cycles and crossings."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr

import jaxrel as rel
from benchmarks.validation.rows import Row, each, script


def cycles() -> Iterator[Row]:
    """The band 2π ± 1 of Beck (2003), and the four spectra of Table 4.1 in Zheng and Ellingwood (1998). Both sides
    count simulated histories, each good to about 1 %, and the size magnifies an error in the range five times."""
    band = rel.Band(omega=[2 * np.pi - 1, 2 * np.pi + 1])
    figures = [band.regularity, band.crossing_rate, band.bandwidth]
    yield from each("Band: {}", ["regularity", "crossing rate", "bandwidth"], "0.98377 1.00421 0.09150", figures)
    spectra = [
        rel.Band(omega=[0, 4 * np.pi], level=60 / np.pi, sides="one"),
        rel.Band(omega=[np.pi, 3 * np.pi], level=120 / np.pi, sides="one"),
        rel.TabulatedSpectrum(omega=[0, 2 * np.pi, 4 * np.pi], levels=[0, 120 / np.pi, 0], sides="one"),
        rel.Band(omega=[np.pi, 3 * np.pi], level=60 / np.pi, sides="one"),
    ]
    references = {
        (1, 8): "1.510 36.08 1.786 27.92 0.734",
        (2, 8): "1.168 40.83 1.866 33.37 0.636",
        (3, 8): "1.301 38.84 1.850 30.70 0.699",
        (4, 8): "1.165 28.85 0.657 23.59 0.636",
        (1, 32): "1.548 37.34 2.22",
        (2, 32): "1.182 41.98 2.19",
        (3, 32): "1.332 39.82 2.20",
        (4, 32): "1.182 29.63 0.70",
    }
    names = ["cycles an hour", "equivalent range", "size at 12,500 h", "mean range", "c.o.v. of range"]
    for (number, steps), values in references.items():
        process = rel.GaussianProcess(spectrum=spectra[number - 1])
        counted = rel.simulated_ranges(process, step=1 / steps, exposure=1, points=2**21 - 1)
        plate = rel.Component(0.3, 100, rel.ConstantGeometry(1.12), rel.Paris(c=0.66e-8, m=2.25), counted)
        mean, square, power = (np.average(counted.ranges**m, weights=counted.counts) for m in (1, 2, 2.25))
        rate, size = counted.counts.sum() / counted.duration, rel.size_at_time(plate, 12_500)
        ours = [rate, power ** (1 / 2.25), size, mean, np.sqrt(square / mean**2 - 1)][: len(values.split())]
        yield from each(f"Spectrum {number}, step 1/{steps} h: {{}}", names[: len(ours)], values, ours)


def crossings() -> Iterator[Row]:
    """[A strength that decays in a line](../how-to/time-variant.md), and `models/corroding_beam.py`."""
    load = rel.GaussianProcess(mean=3, std=0.5, correlation=rel.SquaredExponential(length=10))
    decay = (lambda x, t: x["r"] - 0.01 * t - x["s"]), {"r": rel.Normal(mean=5, std=0.3), "s": load}
    yield from each("Decay: rate at {}", [0, 50], "6.389e-5 8.377e-4", rel.outcrossing_rate(*decay, t=[0, 50]).rate)
    pf = rel.first_passage(*decay, times=50).pf
    yield Row("Decay: Pf by 50", "1.549e-2", pf)
    yield Row("Decay: the same", "1.583e-2", pf, "Independent, by simulated histories")
    margin, beam = (script("corroding_beam")[name] for name in ("margin", "beam"))
    found = rel.outcrossing_rate(margin, beam(), t=[0, 20])
    yield from each("β of the beam at {} years", [0, 20], "4.536 3.912", found.beta)
    yield from each("Beam: rate at {} years", [0, 20], "4.027e-5 5.621e-4", found.rate)
    for method, references in {"outer": "1.131e-3 4.41e-3", "upper-bound": "4.096e-3 0.124"}.items():
        ours = [rel.first_passage(margin, beam(length), times=20, method=method).pf for length in (1 / 12, 1 / 365)]
        yield from each(f"Beam, {{}} load: Pf by `{method}`", ["monthly", "daily"], references, ours)


def worn_threshold() -> Iterator[Row]:
    """Tables 1 and 2 of Guers and Rackwitz (1986), paper 3, from `models/worn_threshold.py`."""
    worn = script("worn_threshold")
    margin, times, labels = worn["margin"], worn["TIMES"], [f"{time:,}" for time in worn["TIMES"]]
    for method, references in {
        "fpi": "0.37507 3.9803 27.108 52.019 95.072 185.19 493.61",
        "laplace-first-order": "0.37506 3.9757 26.139 47.246 77.642 127.84 262.96",
        "laplace": "0.37507 3.9804 27.246 52.966 98.458 187.19 423.74",
    }.items():
        pf = rel.first_passage(margin, worn["KNOWN"], times=times, method=method).pf
        counts = log_ndtr(5) - np.log1p(-pf)  # without the chance of having failed at the start
        yield from each(f"1,000 ∫ν dt to {{}}, by `{method}`", labels, references, 1000 * counts)
    beta = rel.first_passage(margin, worn["UNCERTAIN"], times=times, method="laplace").beta
    yield from each("β at {}, by `laplace`", labels, "3.78 3.17 2.56 2.31 2.11 1.95 1.81", beta, "Their Table 2")
