"""Drift on plain Gaussians, whose every shift is written out here."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from eluwatch.daemon import wire
from eluwatch.processing import Trace
from eluwatch.processing.drift.diagnosis import course_within
from eluwatch.processing.drift.rules import nelson, westgard
from eluwatch.processing.drift.series import add
from eluwatch.processing.drift.state import Event, Series
from support.runs import check_of, gaussians, ids, oven, sigma_for

HOLD_UP, FACTORS = 1.0, (0.0, 2.0, 5.0)
NAMED = """
[[peaks]]
name = "uracil"
retention_min = 1.0
unretained = true
[[peaks]]
name = "a"
retention_min = 3.0
[[peaks]]
name = "b"
retention_min = 6.0
window_min = 0.2
limits = { plates = ">= 4000" }
"""


class System:
    """Retention factors fall by 2 % a degree."""

    def __init__(self, lab, healthy=24, wobble_c=0.1):
        self.lab, self.rng, self.wobble_c = lab, np.random.default_rng(1), wobble_c
        self.run(healthy)

    def run(
        self, count, sample="STD", warmer=0.0, flow=1.0, k=1.0, amount=1.0, plates=6000, noise=0.002, **more
    ):
        outcome = None
        for _ in range(count):
            celsius = 30 + warmer + self.rng.normal(0, self.wobble_c)
            times = [HOLD_UP / flow * (1 + f * k * 0.98 ** (celsius - 30)) for f in FACTORS]
            area = amount / flow * self.rng.lognormal(0, 0.003)
            peaks = [(t, area / sigma_for(plates, t), sigma_for(plates, t)) for t in times]
            trace = gaussians(*peaks, run_min=8, noise=noise, seed=self.lab.number)
            name = f"{sample} {self.lab.number}"
            outcome = self.lab.inject(name, traces=(trace,), **{"column_temperature": oven(celsius), **more})
        return outcome

    @property
    def alerts(self):
        return [(alert.kind, alert.cause) for alert in self.lab.raised]


@pytest.fixture
def system(bench):
    return System(bench(NAMED))


@pytest.mark.parametrize("method", [NAMED, ""], ids=["named peaks", "no peaks named"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"warmer": 1.2}, "temperature"),
        ({"flow": 1.015}, "flow"),
        ({"k": 1.025}, "eluent"),
        ({"amount": 0.96}, "injector"),
        ({"plates": 5000}, "column"),
        ({"noise": 0.008}, "detector"),
        ({"amount": 3, "k": 0.985, "plates": 5000}, "overload"),
    ],
)
def test_each_fault_is_one_alert_with_its_cause_that_clears_when_mended(bench, method, fault, cause):
    system = System(bench(method))
    system.run(3, **fault)
    assert system.alerts == [("drift", cause)]
    system.run(8, **fault)
    assert system.alerts == [("drift", cause)]
    system.run(4)
    assert sum(len(outcome.cleared) for outcome in system.lab.outcomes) == 1


def test_the_message_says_how_much_the_temperature_explains(system):
    message = check_of(system.run(3, warmer=1.5).result, "drift").message
    assert "The column has stepped 1." in message
    assert "At -1.68 % a degree, that explains all" in message  # 2 % of k, times k / (1 + k).


def test_without_a_measured_temperature_it_is_not_blamed_on_the_eluent(bench):
    system = System(bench(NAMED), healthy=0)
    system.run(24, column_temperature=None)
    system.run(4, warmer=1.5, column_temperature=None)
    assert system.alerts == [("drift", "unknown")]


def test_a_shift_too_small_to_matter_and_one_wild_value_raise_nothing(bench):
    system = System(bench(NAMED), healthy=3)
    system.run(1, amount=0.85, flow=0.97)
    system.run(16)
    system.run(1, amount=0.5)
    system.run(10, amount=1.01, flow=1.003)
    assert system.alerts == []
    system.run(3, amount=0.96)
    assert system.alerts == [("drift", "injector")]


def test_a_samples_area_is_not_a_standards(system):
    for amount in (0.5, 0.5, 0.5, 0.7) * 4:
        system.run(1, "Batch", amount=amount)
    assert system.alerts == []


def test_levels_named_like_replicates_are_not_compared(bench):
    system = System(bench(""), healthy=0)
    for _ in range(12):
        for level in (1, 2, 4):
            system.run(1, amount=level)
    assert system.alerts == []


def test_a_slow_creep_is_caught_and_the_peak_keeps_its_name_outside_its_window(system):
    for step in range(1, 60):
        result = system.run(1, k=1 + step / 1000).result
    assert system.alerts == [("drift", "eluent")]
    assert (result.peak("b").retention_min > 6.25, check_of(result, "present:b").verdict) == (True, "warn")


def test_a_fading_response_is_the_detector(system):
    for step in range(1, 25):
        system.run(1, amount=1 - 0.002 * step)
    assert system.alerts == [("drift", "detector")]


def test_a_second_fault_is_a_second_alert(system):
    system.run(5, amount=0.95)
    system.run(8, amount=0.95, warmer=2)
    assert system.alerts == [("drift", "injector"), ("drift", "temperature")]


def test_an_event_starts_a_new_normal_for_what_it_affects(system):
    system.run(4, k=1.03)
    system.lab.pipeline.events = [Event(number=1, kind="eluent", when=system.lab.clock)]
    assert len(system.run(1, k=1.03).cleared) == 1
    system.run(3, k=1.03, amount=0.95)
    assert system.alerts == [("drift", "eluent"), ("drift", "injector")]


def test_late_files_add_no_points_and_a_long_pause_keeps_the_normal(system):
    before = system.lab.pipeline.drift
    for minutes in (100, 200, 300):
        system.run(1, flow=1.03, acquired=system.lab.clock - timedelta(hours=6, minutes=minutes))
    assert system.lab.pipeline.drift == before
    system.lab.clock += timedelta(weeks=3)
    system.run(3, flow=1.015)
    assert system.alerts == [("drift", "flow")]


def test_the_state_comes_back_from_json_and_stops_growing(system):
    system.run(30)
    state, size = system.lab.pipeline.drift, len(str(wire.drift_to_json(system.lab.pipeline.drift)))
    assert wire.drift_from_json(wire.drift_to_json(state)) == state
    system.run(30)
    assert len(str(wire.drift_to_json(system.lab.pipeline.drift))) < 1.03 * size


def test_steady_ageing_is_forecast_with_a_range_that_holds(system):
    for step in range(1, 70):
        result = system.run(1, plates=6000 - 25 * step).result
        if ("forecast", "column") in system.alerts:
            break
    (check,) = [each for each in result.checks if each.kind == "forecast"]
    assert 80 - step >= 10
    assert check.value == pytest.approx(80 - step, rel=0.2)


def test_a_step_is_no_trend(system):
    system.run(25, plates=4400)
    assert system.alerts == [("drift", "column")]


def test_the_textbook_rules_are_off_until_asked_for(bench, system):
    assert "westgard" not in ids(system.run(1, amount=1.015).result)
    asked = System(bench(NAMED + '[drift]\nrules = ["westgard"]'))
    assert "area breaks rule 1-3s" in check_of(asked.run(1, amount=1.015).result, "westgard").message


@pytest.mark.parametrize(("rules", "published"), [(westgard, 184), (nelson, 73)])
def test_the_rules_have_their_known_run_lengths(rules, published):
    rng, lengths = np.random.default_rng(0), []
    for _ in range(200):
        z = [rng.normal()]
        while not rules(z[-15:]):
            z.append(rng.normal())
        lengths.append(len(z))
    assert np.mean(lengths) == pytest.approx(published, rel=0.25)


def test_the_course_of_the_temperature_within_a_run_is_named():
    time_min = np.linspace(0, 10, 200)
    trace = Trace("Oven", "°C", time_min, time_min)
    courses = [
        course_within(replace(trace, values=v)) for v in (time_min, time_min > 4, np.sin(3 * time_min))
    ]
    assert courses == ["ramps", "steps", "cycles"]


def test_a_step_of_four_deviations_is_caught_in_five_and_steady_noise_never():
    rng, caught, false = np.random.default_rng(0), 0, 0
    for _ in range(50):
        series = Series(figure="area", least=2.0)
        for count in range(105):
            series = add(series, count, rng.normal(-4 * (count >= 100), 1), None, learning=True)
            false += bool(series.out) and count < 100
        caught += series.out == "low"
    assert (caught >= 47, false) == (True, 0)


@pytest.mark.parametrize(("fault", "cause"), [({"flow": 1.015}, "flow"), ({"k": 1.025}, "eluent")])
def test_a_fault_among_the_samples_is_named_though_no_standard_has_seen_it(bench, fault, cause):
    system = System(bench(NAMED), healthy=10)
    for amount in (0.5, 0.7, 0.6) * 5:
        system.run(1, "Batch", amount=amount)
    system.run(3, "Batch", amount=0.6, **fault)
    assert system.alerts == [("drift", cause)]
