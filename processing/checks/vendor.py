"""Our area of each named peak against the one in the data system's own peak table."""

from collections.abc import Iterator

from eluwatch.config import Limit
from eluwatch.processing.checks.case import Case, digits
from eluwatch.processing.judgement import Check

# Two sound integrations of a fused or small peak can differ by a few per cent.
_AGREEMENT = Limit.parse("-5 to 5")


def checks(case: Case) -> Iterator[Check]:
    for named in case.method.peaks:
        peak = case.measured.peak(named.name, named.channel)
        if case.measured.role == "blank" or peak is None or peak.vendor is None or not peak.vendor.area:
            continue
        difference = 100 * (abs(peak.area / peak.vendor.area) - 1)
        agrees = _AGREEMENT.accepts(difference)
        yield Check(
            id=f"vendor_area:{named.name}",
            value=difference,
            limit=_AGREEMENT.text,
            verdict="pass" if agrees else "warn",
            message=f"{named.name} area is {digits(peak.area)} here and {digits(peak.vendor.area)} "
            f"in the data system's table ({difference:+.1f} %).",
            advice="" if agrees else "Compare the two baselines before you use either area.",
            kind="input",
        )
