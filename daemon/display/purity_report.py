"""Peak purity, printed for a person."""

from collections import Counter
from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from eluwatch.config import Method
from eluwatch.config.purity import PuritySettings
from eluwatch.daemon.display import terminal
from eluwatch.daemon.display.terminal import count, plain
from eluwatch.processing import Peak, Result
from eluwatch.processing.checks.purity import judged_peaks
from eluwatch.processing.naming import MAX_PLOT
from eluwatch.processing.purity.hidden import LIMIT_ANGLE_DEGREES, LIMIT_RESOLUTION
from eluwatch.processing.purity.records import Purity

_STYLES = {"pure": "green", "impure": "bold red", "inconclusive": "magenta"}


def _verdict(purity: Purity) -> Text:
    return Text(
        purity.verdict.upper() if purity.verdict == "impure" else purity.verdict, _STYLES[purity.verdict]
    )


def print_peaks(console: Console, result: Result) -> None:
    """One line for each peak of the MaxPlot."""
    console.print(plain(f"{result.sample}  ({result.role}, {result.source})", "bold"), soft_wrap=True)
    channel = result.channel(MAX_PLOT)
    peaks = [peak for peak in channel.peaks if peak.height > 0] if channel else []
    table = terminal.table("Peak", ">tR\nmin", ">Height\nmAU", "Purity", "Because")
    tallest = max((peak.height for peak in peaks), default=0.0)
    for peak in peaks:
        if peak.purity and (peak.name or peak.height >= 0.01 * tallest):
            name = plain(peak.name or "main" * peak.purity.main)
            table.add_row(
                name,
                f"{peak.retention_min:.3f}",
                f"{peak.height:.0f}",
                _verdict(peak.purity),
                plain(peak.purity.reason),
            )
    console.print(table if table.rows else "The MaxPlot has no peak.")
    console.print()


def print_explanation(console: Console, peak: Peak, purity: Purity) -> None:
    title = plain(f"{peak.name or 'The peak'} at {peak.retention_min:.3f} min: ", "bold")
    console.print(Text.assemble(title, _verdict(purity), plain(f", since {purity.reason}.")))
    rows = []
    if purity.score is not None and purity.detection_limit_percent is not None:
        helped = " The blank's spectra were taken off." * purity.blank_subtracted
        rows.append(
            (
                "eluwatch",
                f"Score {purity.score:.2f}; above 1, no flaw of the detector explains the spectra.{helped}",
            )
        )
        rows.append(("Could show", (
            f"{purity.detection_limit_percent:g} % of an impurity of the same "
            f"peak shape at resolution {LIMIT_RESOLUTION}, "
            f"whose spectrum differs by {LIMIT_ANGLE_DEGREES:.0f}°. One with the "
            "same spectrum or the same time never shows."
        )))  # fmt: skip
    if impurity := purity.impurity:
        top_nm = impurity.wavelength_nm[impurity.spectrum_mau.index(max(impurity.spectrum_mau))]
        rows.append(
            (
                "Impurity",
                f"At {impurity.retention_min:.3f} min, roughly {impurity.percent:g} "
                f"% or more, absorbing most at {top_nm:.0f} nm.",
            )
        )
    if purity.match_factor is not None:
        rows.append(("Identity", f"Match factor {purity.match_factor:.1f} with {purity.standard}."))
    styles = (
        ("Agilent-style", purity.agilent),
        ("Waters-style", purity.waters),
        ("Shimadzu-style", purity.shimadzu),
    )
    rows += [(name, figures.summary) for name, figures in styles if figures]
    if purity.noise_min:
        rows.append(
            (
                "Their noise",
                "From {:.2f} to {:.2f} min, where no wavelength shows a peak.".format(*purity.noise_min),
            )
        )
    elif purity.score is not None:
        rows.append(("Vendor styles", "No figures: no stretch without a peak is long enough for the noise."))
    if purity.verdict == "pure" and any(figures and figures.verdict == "impure" for _, figures in styles):
        rows.append(
            (
                "Why they differ",
                "Those thresholds allow for noise only, and a sound detector changes spectra by more.",
            )
        )
    rows += [("Advice", each) for each in purity.advice]
    console.print(terminal.hanging((label, plain(text)) for label, text in rows))
    console.print()


def print_study(console: Console, results: Sequence[Result], method: Method) -> None:
    """One summary for a stress study. Without stressed samples, one for all the runs."""
    settings = method.purity or PuritySettings()
    runs = [result for result in results if result.channel(MAX_PLOT) and result.role != "blank"]
    stressed = [result for result in runs if settings.is_stressed(result.sample)]
    unstressed = [r for r in runs if r not in stressed and stressed]
    control = min(unstressed, key=lambda result: result.role != "sample", default=None)
    whole = {peak.name: peak.area for peak, _ in judged_peaks(control, method)} if control else {}
    table = terminal.table("Sample", "Peak", ">Left\n%", "Purity", ">Could\nshow, %", ">Match", "Because")
    tally: Counter[str] = Counter()
    for result in stressed or runs:
        judged = judged_peaks(result, method)
        if not judged:
            tally["inconclusive"] += 1
            table.add_row(
                plain(result.sample),
                "",
                "",
                Text("inconclusive", "magenta"),
                "",
                "",
                "no peak was found to test",
            )
        for peak, purity in judged:
            tally[purity.verdict] += 1
            table.add_row(
                plain(result.sample),
                plain(peak.name or f"{peak.retention_min:.2f} min"),
                f"{100 * peak.area / whole[peak.name]:.1f}" if whole.get(peak.name) else "",
                _verdict(purity),
                "" if purity.detection_limit_percent is None else f"{purity.detection_limit_percent:g}",
                "" if purity.match_factor is None else f"{purity.match_factor:.0f}",
                plain("" if purity.verdict == "pure" and not purity.noisy else purity.reason),
            )
    console.print(Text("Stress study" if stressed else "Peak purity", "bold"))
    console.print(table)
    counts = ", ".join(f"{tally[each]} {each}" for each in _STYLES if tally[each])
    outcome = (
        "No degradation product was detected under a peak."
        if set(tally) == {"pure"}
        else "The method is not shown to be specific."
    )
    against = f" Left: the area against {control.label}." if control else ""
    console.print(
        plain(f"{count(tally.total(), 'peak')}: {counts}.{f' {outcome}' * bool(stressed)}{against}")
    )
    console.print()
