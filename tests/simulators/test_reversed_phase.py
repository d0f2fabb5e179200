"""Each fault moves what the physics says it moves, and nothing else."""

import numpy as np
import pytest

from eluwatch.simulators import Detector, ReversedPhase


def ratios(amounts=1.0, **changes):
    """A run with the fault over the same run without: for uracil and ethylparaben, and the pressure."""
    faulty = ReversedPhase(seed=3).inject("STD", amounts, **changes)
    usual = ReversedPhase(seed=3).inject("STD")

    def figures(run):
        marker, peak = run.truth["uracil"], run.truth["ethylparaben"]
        return {
            "hold_up": marker.retention_min,
            "k": peak.retention_min / marker.retention_min - 1,
            "area": peak.area,
            "plates": peak.plates,
            "symmetry": peak.symmetry,
            "pressure": run.injection.pressure.values.mean(),
        }

    return {name: value / figures(usual)[name] for name, value in figures(faulty).items()}


@pytest.mark.parametrize(
    ("changes", "moved"),
    [
        ({"temperature_c": 31.0}, {"k": 0.98, "pressure": 0.979, "plates": 1.005}),
        ({"flow_ml_min": 1.224}, {"hold_up": 1 / 1.02, "area": 1 / 1.02, "pressure": 1.02, "plates": 0.994}),
        ({"eluent_percent": 2.5}, {"k": 1.025, "pressure": 1.0025}),
        ({"age": 0.5}, {"k": 0.985, "plates": 0.8, "symmetry": 1.223, "pressure": 1.15}),
        ({"blockage_percent": 20}, {"pressure": 1.2}),
        ({"delivered_percent": 96}, {"area": 0.96}),
        ({"response_percent": 90}, {"area": 0.9}),
    ],
)
def test_a_fault_has_its_signature(changes, moved):
    found = ratios(**changes)
    assert found == pytest.approx(dict.fromkeys(found, 1.0) | moved, abs=0.003)


def test_overload_makes_a_retained_peak_earlier_wider_and_more_skewed():
    some, more = ratios(5.0), ratios(10.0)
    assert (more["hold_up"], more["area"], more["pressure"]) == pytest.approx((1, 10, 1))
    assert more["k"] < some["k"] < 1
    assert more["plates"] < some["plates"] < 1
    assert more["symmetry"] > some["symmetry"] > 1


def test_the_oven_remembers_the_run_before_and_retention_follows_it():
    hplc = ReversedPhase(seed=1, detector=Detector(rate_hz=0.1))
    runs = [hplc.inject("STD", {"ethylparaben": 1}) for _ in range(1500)]
    oven_c = np.array([run.injection.column_temperature.values.mean() for run in runs])
    k = np.array([run.truth["ethylparaben"].retention_min / 0.8 - 1 for run in runs])
    assert oven_c.std() == pytest.approx(0.1, rel=0.15)
    assert np.corrcoef(oven_c[1:], oven_c[:-1])[0, 1] == pytest.approx(0.8, abs=0.05)
    assert np.polyfit(oven_c, np.log(k), 1)[0] == pytest.approx(-0.02, rel=0.05)


def test_a_detector_fault_lasts_for_one_injection_unless_it_is_made_to_last():
    def baseline(**changes):
        (trace,) = hplc.inject("Blank", 0, **changes).injection.traces
        line = np.polyfit(trace.time_min / 60, trace.values, 1)
        return line[0], np.std(trace.values - np.polyval(line, trace.time_min / 60))

    hplc = ReversedPhase()
    assert baseline(noise_factor=4, baseline_per_h=30) == pytest.approx((30.3, 0.04), rel=0.1)
    assert baseline()[1] == pytest.approx(0.01, rel=0.1)
    hplc.change(noise_factor=4)
    assert baseline()[1] == pytest.approx(0.04, rel=0.1)


def test_an_impossible_age_is_refused():
    with pytest.raises(ValueError, match="age must be from 0 to 2"):
        ReversedPhase().inject("STD", age=3)
