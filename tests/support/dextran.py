"""A simulated size-exclusion system that feeds a real pipeline. The tests and the benchmark share it."""

from eluwatch.daemon.pipeline import Pipeline
from eluwatch.simulators import DEXTRANS, FIVE_CALIBRANTS, SizeExclusion
from support.runs import method_from

FIGURES = ("mw", "mw_high", "mw_low")
PRODUCT, PERFORMANCE = DEXTRANS["Product"], DEXTRANS["Performance"]


def method_text(names=FIVE_CALIBRANTS, sec="", extends="dextran-40", certified=None):
    masses = {name: (certified or {}).get(name, DEXTRANS[name].mw) for name in names}
    tables = "".join(f'[[sec.standards]]\nsample = "{name}"\nmw = {mw:.0f}\n' for name, mw in masses.items())
    return f'extends = "{extends}"\n[sec]\n{sec}\n{tables}'


def errors_percent(result, truth):
    return [100 * (getattr(result.polymer.mass, figure) / getattr(truth, figure) - 1) for figure in FIGURES]


class Lab:
    def __init__(self, folder, names=FIVE_CALIBRANTS, *, hplc=None, **settings):
        self.names, self.hplc = names, hplc or SizeExclusion(seed=1)
        self.pipeline = Pipeline("SEC-1", method_from(folder, method_text(names, **settings)))
        self.raised, self.cleared, self.latest, self._injections = [], [], {}, {}

    def feed(self, injection):
        """Its result. Whatever has waited for it is evaluated again, and is then in `latest`."""
        self._injections[injection.identity] = injection
        first = self._process(injection)
        while due := self.pipeline.next_due():
            self._process(self._injections[due.identity])
        return first

    def _process(self, injection):
        outcome = self.pipeline.process(injection)
        self.pipeline.commit(outcome)
        self.raised += outcome.raised
        self.cleared += outcome.cleared
        self.latest[injection.sample] = outcome.result
        return outcome.result

    def marker(self, **changes):
        return self.feed(self.hplc.marker(**changes).injection)

    def inject(self, sample, polymer=None, **changes):
        return self.feed(
            self.hplc.inject(sample, polymer or DEXTRANS.get(sample, PRODUCT), **changes).injection
        )

    def standards(self, names=None, **vials):
        """The last one's result. `vials` says what a vial really holds, as in Dextran_40="Dextran 70"."""
        held = {name.replace("_", " "): content for name, content in vials.items()}
        return [self.inject(name, DEXTRANS[held.get(name, name)]) for name in names or self.names][-1]

    def calibrate(self):
        self.marker()
        return self.standards().sec.made

    def test(self, count=3, **changes):
        return [self.inject(f"PT {n + 1}", PERFORMANCE, **changes) for n in range(count)][-1]
