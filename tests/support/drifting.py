"""A simulated reversed-phase system that feeds a real pipeline. The tests and the benchmark share it."""

import copy

from eluwatch.daemon.pipeline import Pipeline
from eluwatch.simulators import C18_COLUMN, ReversedPhase
from support.runs import method_from

METHOD = """
name = "Parabens"

[[peaks]]
name = "uracil"
retention_min = 0.8
unretained = true

[[peaks]]
name = "methylparaben"
retention_min = 2.0

[[peaks]]
name = "ethylparaben"
retention_min = 2.8
reference = true
limits = { plates = ">= 6000", symmetry = "0.8 to 1.8" }

[[peaks]]
name = "propylparaben"
retention_min = 4.0
limits = { plates = ">= 6000", symmetry = "0.8 to 1.8" }
"""


def step(cause, size):
    """The conditions for a step: of the oven in degrees, and of flow, k or injected amount in per cent."""
    return {
        "temperature": {"temperature_c": C18_COLUMN.temperature_c + size},
        "flow": {"flow_ml_min": C18_COLUMN.flow_ml_min * (1 + size / 100)},
        "eluent": {"eluent_percent": size},
        "injector": {"delivered_percent": 100 + size},
    }[cause]


class Assay:
    """`Assay(folder).run(50)` is a healthy baseline; `.fork().run(5, **step("flow", 1.5))` adds a fault."""

    def __init__(self, folder, seed=1, method=METHOD, hplc=None):
        self.hplc = hplc or ReversedPhase(seed=seed)
        self.method = method_from(folder, method)
        self.pipeline = Pipeline("HPLC-1", self.method)
        self.results, self.cleared = [], []
        self.raised = []
        """Every alert, after the number of the injection that raised it, from 1."""

    def feed(self, injection):
        outcome = self.pipeline.process(injection)
        self.pipeline.commit(outcome)
        self.results.append(outcome.result)
        self.raised += [(len(self.results), alert) for alert in outcome.raised]
        self.cleared += outcome.cleared
        return outcome.result

    def inject(self, sample="STD", amounts=1.0, **changes):
        return self.feed(self.hplc.inject(sample, amounts, **changes).injection)

    def run(self, count, sample="STD", amounts=1.0, **changes):
        for _ in range(count):
            self.inject(sample, amounts, **changes)
        return self

    def alerts(self, *kinds):
        """Those of drift and forecast, unless other kinds are named."""
        return [alert for _, alert in self.raised if alert.kind in (kinds or ("drift", "forecast"))]

    def fork(self, seed=None):
        """A copy that goes on alone, with other noise if it has a new seed. What cannot change is shared."""
        shared = (self.method, self.pipeline.drift, *self.results, *self.pipeline._blanks.values())
        twin = copy.deepcopy(self, {id(each): each for each in shared})
        if seed is not None:
            twin.hplc.seed = seed
        return twin
