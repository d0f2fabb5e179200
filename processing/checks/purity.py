"""The purity and identity of the named peaks, or of the main peak where none is named."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from eluwatch.config import Limit, Method
from eluwatch.config.purity import PuritySettings
from eluwatch.processing.checks.case import Case, judge, not_judged, only_warning
from eluwatch.processing.judgement import Check, Verdict
from eluwatch.processing.naming import MAX_PLOT
from eluwatch.processing.purity.conditions import LINEAR_MAU
from eluwatch.processing.purity.dilution import names_dilution
from eluwatch.processing.purity.records import Purity, PurityVerdict
from eluwatch.processing.purity.surroundings import match_factor, width_min
from eluwatch.processing.result import Peak, Result

_VERDICTS: dict[PurityVerdict, Verdict] = {"pure": "pass", "impure": "fail", "inconclusive": "inconclusive"}
_NOTABLE_MAU = 50.0
_HALVED = Limit.parse("48.5 to 51.5")


def judged_peaks(result: Result, method: Method) -> list[tuple[Peak, Purity]]:
    channel = result.channel(MAX_PLOT)
    wanted = {named.name for named in method.peaks if not named.unretained}
    return [
        (peak, peak.purity)
        for peak in (channel.peaks if channel and result.role != "blank" else ())
        if peak.purity and (peak.name in wanted if wanted else peak.purity.main)
    ]


def checks(case: Case) -> Iterator[Check]:
    judged = judged_peaks(case.measured, case.method)
    if case.method.purity and case.measured.role != "blank" and not judged:
        reason = (
            "the export has no spectra"
            if case.injection.spectra is None
            else "the MaxPlot has no peak to test"
        )
        yield not_judged(
            "purity", "Peak purity", None, reason, advice="Export the diode array's spectra.", kind="purity"
        )
    yield from _put_aside(case, judged)
    for peak, purity in judged:
        name = peak.name or "main peak"
        subject = peak.name or f"The main peak at {peak.retention_min:.2f} min"
        state = {"pure": "is pure", "impure": "is impure", "inconclusive": "could not be tested for purity"}
        advice = " ".join(purity.advice[:3])
        if purity.verdict == "impure":
            advice = f"Do not rely on its area until you know what lies under it. {advice}".strip()
        disputed = purity.verdict == "pure" and (purity.score or 0) > 1
        doubt = " But eluwatch's own test finds a second compound under it." * disputed
        noisy = purity.verdict == "pure" and purity.noisy
        if noisy:
            advice = f"Check that its detection limit is low enough for you. {advice}".strip()
        yield Check(
            id=f"purity:{name}",
            value=purity.score,
            limit="<= 1" if purity.criterion == "eluwatch" else None,
            verdict="warn" if disputed or noisy else _VERDICTS[purity.verdict],
            message=f"{subject} {state[purity.verdict]}: {purity.reason}.{doubt}",
            advice="" if purity.verdict == "pure" and not noisy else advice,
            kind="purity",
            raises_alert=purity.verdict == "impure",
            marginal=purity.score is not None and 0.8 < purity.score < 1.25,
        )
        yield from _identity(case, peak, purity, subject)
        yield from _dilution(case, peak, purity, subject)


def _put_aside(case: Case, judged: list[tuple[Peak, Purity]]) -> Iterator[Check]:
    """The main peak is a guess. It must not hide that a larger one was taken for the solvent's."""
    channel = case.measured.channel(MAX_PLOT)
    if channel is None or not channel.peaks or case.method.peaks or case.measured.role == "blank":
        return
    tallest = max(channel.peaks, key=lambda peak: peak.height)
    if tallest.purity and not tallest.purity.main and tallest.height >= _NOTABLE_MAU:
        yield Check(
            id="purity:tallest peak",
            verdict="warn" if judged else "inconclusive",
            message=(
                f"The tallest peak, at {tallest.retention_min:.2f} min, is "
                f"not tested: {tallest.purity.reason}."
            ),
            advice="Name the peaks that matter in the method, and those are tested.",
            kind="purity",
        )


def _identity(case: Case, peak: Peak, purity: Purity, subject: str) -> Iterator[Check]:
    settings = case.method.purity or PuritySettings()
    if purity.match_factor is None or case.measured.role == "standard":
        return
    id, subject = (
        f"identity:{peak.name or 'main peak'}",
        f"{subject}: the match of its spectrum with {purity.standard}",
    )
    advice = "It may be another compound. Check the vial, and compare the two spectra."
    check = judge(id, subject, purity.match_factor, settings.identity, advice=advice, kind="purity")
    if purity.verdict == "inconclusive" or not peak.name:
        # Noise or saturation lowers the match too, and an unnamed peak need not be the standard's.
        check = only_warning(check)
    yield replace(check, marginal=False)


def _dilution(case: Case, peak: Peak, purity: Purity, subject: str) -> Iterator[Check]:
    """A tall peak that did not pass, against its twofold dilution, whichever was injected first."""
    id, now = f"dilution:{peak.name or 'main peak'}", (case.measured, peak, purity)
    pairs = (
        pair
        for earlier in reversed(case.history.sequence)
        for other, theirs in judged_peaks(earlier, case.method)
        if other.name == peak.name
        for pair in permutations((now, (earlier, other, theirs)))
    )
    for (weak, small, its), (strong, tall, doubt) in pairs:
        if tall.height <= LINEAR_MAU or doubt.verdict == "pure" or tall.area <= 0:
            continue
        share = 100 * small.area / tall.area
        together = abs(small.retention_min - tall.retention_min) < width_min(tall)
        # Where the name says so, the area and the spectrum need not: overload spoils both.
        meant = names_dilution(weak.sample, strong.sample)
        if meant and not (together or peak.name):
            yield Check(
                id=id,
                verdict="warn",
                message=(
                    f"The dilution could not be checked: the main peak is at {small.retention_min:.2f} min "
                    f"in {weak.label}, and at {tall.retention_min:.2f} min in {strong.label}."
                ),
                advice="Name the peak in the method.",
                kind="purity",
            )
            return
        named_after = weak.sample.casefold().startswith(strong.sample.casefold())
        if meant or (named_after and together and 35 < share < 70 and _alike(its, doubt)):
            advice = (
                "If this is a twofold dilution, the detector is not linear there: go by the diluted one."
                if 50 < share < 100
                else "Overload does not explain this in a twofold dilution. Check how it was made."
            )
            check = judge(
                id, f"{subject}: its area in {weak.label}", share, _HALVED,
                unit="%", detail=f" of that in {strong.label}", advice=advice, kind="purity",
                cause="overload" if 50 < share < 100 else "unknown",
            )  # fmt: skip
            yield only_warning(check)
            return


def _alike(one: Purity, other: Purity) -> bool:
    if (
        not one.reference
        or not other.reference
        or one.reference.wavelength_nm != other.reference.wavelength_nm
    ):
        return True
    return match_factor(np.array(one.reference.spectrum), np.array(other.reference.spectrum)) > 900
