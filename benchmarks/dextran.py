"""Molecular masses on simulated dextrans: accuracy, coverage of the uncertainty, and speed.

    python benchmarks/dextran.py [--calibrations N]

Exits with 1 if a target is missed on the reference column.
"""

import argparse
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from eluwatch.simulators import (
    AGAROSE_COLUMN,
    DEXTRANS,
    FIVE_CALIBRANTS,
    MIXED_BED_COLUMN,
    SEVEN_CALIBRANTS,
    Polymer,
    SecColumn,
    SizeExclusion,
)

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from support.dextran import FIGURES, PERFORMANCE, PRODUCT, Lab, errors_percent

COLUMNS = {
    "20 000 plates throughout (reference)": SecColumn(slow_diffusion=0),
    "a third of those at K = 0.5": SecColumn(),
    "agarose, 9000 plates": AGAROSE_COLUMN,
    "mixed bed with a bend": MIXED_BED_COLUMN,
}
SAMPLES = (PRODUCT, PERFORMANCE, Polymer(40_000, 1.6), Polymer(70_000, 1.7))


def accuracy(folder):
    print("Error in % of Mw / high / low over 4 polymers and 5 seeds; target 2 / 3 / 3")
    met = {}
    for name, column in COLUMNS.items():
        for standards in (FIVE_CALIBRANTS, SEVEN_CALIBRANTS):
            errors = {"as calibrated": [], "2 % later, fresh markers": []}
            for seed in range(5):
                lab = Lab(folder, standards, hplc=SizeExclusion(seed=seed, column=column, run_min=32))
                lab.calibrate()
                for found in errors.values():
                    found += [errors_percent(lab.inject("Batch", polymer), polymer) for polymer in SAMPLES]
                    lab.hplc.change(flow_ml_min=column.flow_ml_min / 1.02)
                    lab.marker()
            for state, found in errors.items():
                usual, worst = np.median(np.abs(found), axis=0), np.abs(found).max(axis=0)
                met[name] = met.get(name, True) and bool((worst <= (2, 3, 3)).all())
                figures = "median {:.1f} / {:.1f} / {:.1f}, worst {:.1f} / {:.1f} / {:.1f}".format(
                    *usual, *worst
                )
                print(f"  {name}, {len(standards)} standards, {state}: {figures}")
    return next(iter(met.values()))


def coverage(folder, count):
    """Certificates are off by their stated 3 % (95 %), and pumps differ in steadiness."""
    covered, widths, refused = [], [], 0
    for seed in range(count):
        rng = np.random.default_rng(seed)
        standards = (FIVE_CALIBRANTS, SEVEN_CALIBRANTS)[seed % 2]
        certified = {name: DEXTRANS[name].mw * rng.lognormal(0, 0.015) for name in standards}
        column = replace(SecColumn(), slow_diffusion=rng.uniform(0, 2))
        lab = Lab(folder, standards, hplc=SizeExclusion(seed=seed, column=column), certified=certified)
        lab.hplc.change(flow_rsd_percent=rng.uniform(0.02, 0.08))
        if not lab.calibrate().accepted:
            refused += 1
            continue
        lab.test(5)
        lab.hplc.change(flow_ml_min=column.flow_ml_min * rng.uniform(0.98, 1.02))
        lab.marker()
        polymer = Polymer(rng.uniform(33_000, 76_000), rng.uniform(1.3, 1.8))
        intervals = lab.inject("Batch", polymer).polymer.mass.uncertainty
        covered.append([intervals[f].low <= getattr(polymer, f) <= intervals[f].high for f in FIGURES])
        widths.append([50 * np.log(intervals[f].high / intervals[f].low) for f in FIGURES])
    shares = 100 * np.mean(covered, axis=0)
    print(f"The 95 % interval over {len(covered)} calibrations ({refused} more failed); target 90 to 99 %")
    print("  covers Mw / high / low in {:.1f} / {:.1f} / {:.1f} %".format(*shares))
    print("  median half-width {:.1f} / {:.1f} / {:.1f} %".format(*np.median(widths, axis=0)))
    return bool(((shares >= 90) & (shares <= 99)).all())


def speed(folder):
    def timed(lab, sample, polymer):
        injection = lab.hplc.inject(sample, polymer).injection
        start = time.perf_counter()
        lab.feed(injection)
        return time.perf_counter() - start

    calibrations_s, samples_ms = [], []
    for seed in range(5):
        lab = Lab(folder, SEVEN_CALIBRANTS, hplc=SizeExclusion(seed=seed))
        lab.marker()
        calibrations_s.append([timed(lab, name, DEXTRANS[name]) for name in SEVEN_CALIBRANTS][-1])
        lab.test()
        samples_ms += [1000 * timed(lab, f"Batch {n}", PRODUCT) for n in range(10)]
    for what, times, target in (("A calibration", calibrations_s, "2 s"), ("A sample", samples_ms, "50 ms")):
        print(
            f"{what}, with its uncertainty: median {statistics.median(times):.3g}, "
            f"slowest {max(times):.3g}; target {target}"
        )
    return max(calibrations_s) <= 2 and max(samples_ms) <= 50


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--calibrations", type=int, default=200)
    count = parser.parse_args().calibrations
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(
            0 if all([speed(Path(scratch)), accuracy(Path(scratch)), coverage(Path(scratch), count)]) else 1
        )
