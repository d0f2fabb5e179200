"""From what the tests found to a verdict, and the reason for it."""

from dataclasses import replace

from eluwatch.config.purity import PuritySettings
from eluwatch.processing.injection import Floats
from eluwatch.processing.purity.conditions import LINEAR_MAU, SATURATED_MAU
from eluwatch.processing.purity.hidden import Finding
from eluwatch.processing.purity.records import Impurity, Purity
from eluwatch.processing.result import Peak

_NOISY_PERCENT = 5.0
_PLAIN = 4.0
"""A score that neither a lack of spectra, nor saturation, nor noise accounts for."""


def rounded(values: Floats) -> tuple[float, ...]:
    return tuple(values.round(4).tolist())


def decide(peak: Peak, finding: Finding, found: Purity, settings: PuritySettings, *, enough: bool) -> Purity:
    """`enough`: the peak has as many spectra as it needs. If not, `found` says so already."""
    criterion = settings.criterion
    vendor = None if criterion == "eluwatch" else getattr(found, criterion)
    if criterion != "eluwatch" and vendor is None:
        why = "" if found.noise_min else ", as no stretch without a peak is long enough for their noise"
        return replace(found, reason=f"the {criterion.title()}-style figures cannot be computed{why}")
    saturated = peak.clipped or peak.height > SATURATED_MAU
    noisy = finding.limit_percent > settings.detection_limit_percent
    doubtful = saturated or not enough or finding.limit_percent > _NOISY_PERCENT
    seen = finding.score > (_PLAIN if doubtful else 1)
    if seen and (vendor is None or vendor.verdict == "impure"):
        impurity = Impurity(
            retention_min=float(finding.times_min[finding.scores.argmax()]),
            percent=float(f"{100 * finding.impurity.max() / peak.height:.2g}"),
            wavelength_nm=rounded(finding.wavelength_nm),
            spectrum_mau=rounded(finding.impurity),
        )
        reason = (
            f"a second compound lies at {impurity.retention_min:.2f} min, with "
            f"roughly {impurity.percent:g} % of its height or more"
        )
        check = (
            ()
            if found.standard
            else ("Run the reference standard under the same conditions, to see whether it shows the same.",)
        )
        return replace(
            found, verdict="impure", reason=reason, impurity=impurity, advice=(*check, *found.advice)
        )
    if not enough:
        return found
    if saturated:
        return replace(
            found, detection_limit_percent=None, reason=f"the detector is saturated, at {peak.height:.0f} mAU"
        )
    if vendor and vendor.verdict == "impure":
        if peak.height > LINEAR_MAU:
            return replace(
                found,
                reason=(
                    f"it fails above {LINEAR_MAU:.0f} mAU, where that may be false. {vendor.summary}"
                ).rstrip("."),
            )
        return replace(found, verdict="impure", reason=vendor.summary.rstrip("."))
    if vendor and vendor.verdict == "inconclusive":
        doubt = ", and eluwatch's own test finds a second compound under it" * seen
        mend = () if found.noisy else ("Lower the solvent angle, or dilute if it is automatic.",)
        reason = f"{_wide(found)}, so that an impurity would pass too{doubt}"
        return replace(found, reason=reason, advice=(*mend, *found.advice))
    if noisy or (finding.score > 1 and vendor is None):
        return replace(
            found, reason=f"the noise could hide an impurity of {found.detection_limit_percent:g} %"
        )
    reason = (
        f"no impurity was detected, down to about {found.detection_limit_percent:g} % of a different spectrum"
    )
    reason = vendor.summary.rstrip(".") if vendor else reason
    return replace(found, verdict="pure", reason=f"{reason}, but {_wide(found)}" if found.noisy else reason)


def _wide(found: Purity) -> str:
    assert found.waters is not None
    cause = "noise" if found.noisy else "the solvent angle"
    return f"{cause} raises the Waters-style threshold to {found.waters.threshold_angle:.1f}°"
