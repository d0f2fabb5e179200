"""Molecular masses and calibrations, printed for a person."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from eluwatch.daemon.display import terminal
from eluwatch.daemon.display.calibration_data import Differences, named_fits
from eluwatch.daemon.display.terminal import plain, state
from eluwatch.processing import Result
from eluwatch.processing.sec import compare
from eluwatch.processing.sec.curve import FIGURES
from eluwatch.processing.sec.records import Calibration, Curve, Mass

_ROWS = {
    "mw": "Mw",
    "mw_high": "10 % high",
    "mw_low": "10 % low",
    "mn": "Mn",
    "dispersity": "Mw/Mn",
    "mp": "Mp",
}


def _figure(figure: str, value: float) -> str:
    return f"{value:.{2 if figure == 'dispersity' else 0}f}"


def mass_rows(mass: Mass) -> dict[str, list[str]]:
    """By figure: its name and value, then any interval and the five parts of its uncertainty."""
    rows = {}
    for figure, words in _ROWS.items():
        rows[figure] = cells = [words, _figure(figure, getattr(mass, figure))]
        if u := mass.uncertainty.get(figure):
            shares = (
                u.certificates_percent,
                u.calibration_percent,
                u.markers_percent,
                u.repeatability_percent,
            )
            cells.append(f"{_figure(figure, u.low)} to {_figure(figure, u.high)}")
            cells += [*(f"{share:.1f}" for share in shares), f"{u.broadening_percent:+z.1f}"]
    return rows


def print_mass(console: Console, mass: Mass) -> None:
    parts = (
        ">Certifi-\ncates, %",
        ">Calibra-\ntion, %",
        ">Markers\n%",
        ">Repeat-\nability, %",
        ">Broaden-\ning, %",
    )
    table = terminal.table("", ">Result", *(">95 % interval", *parts) * bool(mass.uncertainty))
    for cells in mass_rows(mass).values():
        table.add_row(*cells)
    console.print(table)


def print_masses(console: Console, results: Sequence[Result]) -> None:
    table = terminal.table("Sample", *(f">{words}" for words in _ROWS.values()), ">Calibration", "Markers")
    for result in results:
        if result.role != "calibrant" and result.polymer and result.sec:
            figures = (_figure(figure, getattr(result.polymer.mass, figure)) for figure in _ROWS)
            markers = result.sec.markers.origin.label if result.sec.markers else ""
            table.add_row(
                plain(result.sample), *figures, str(result.sec.calibration or "own"), plain(markers)
            )
    if table.rows:
        console.print(table)
        console.print()


def formula(curve: Curve) -> str:
    if curve.model == "pharmacopoeial":
        values = ", ".join(f"b{n} = {b:.8g}" for n, b in enumerate(curve.coefficients, 1))
        return f"M = b5 + exp(b4 + b1 K + b2 K² + b3 K³), with {values}"
    x = "K" if curve.model == "polynomial-k" else "t"
    powers = ["", f" {x}", *(f" {x}^{n}" for n in range(2, len(curve.coefficients)))]
    terms = (
        f"{'-' if c < 0 else '+'} {abs(c):.10g}{power}"
        for c, power in zip(curve.coefficients, powers, strict=True)
    )
    return f"log10 M = {' '.join(terms).removeprefix('+ ')}"


def heading(calibration: Calibration) -> Text:
    made = (
        f"imported from {calibration.imported_from}"
        if calibration.imported_from
        else terminal.when(calibration.valid_from)
    )
    return Text.assemble(
        (f"Calibration {calibration.number}  ", "bold"),
        state("accepted" if calibration.accepted else "fail"),
        plain(f"  {made}, method {calibration.method}"),
    )


def _signed(value: float | None) -> str:
    return "" if value is None else f"{value:+z.2f}"


def print_calibration(console: Console, calibration: Calibration) -> None:
    console.print(heading(calibration))
    fit = calibration.fit
    if fit:
        console.print(formula(fit.curve))
    if calibration.standards:
        table = terminal.table(
            "Standard", "Injected", ">Apex\nmin", ">Certified", ">Computed", ">Deviation\n%", ">Left out\n%"
        )
        for index, each in sorted(enumerate(calibration.standards), key=lambda pair: pair[1].certified):
            cells = [f"{each.profile.apex_min:.3f}", f"{each.certified:.0f}"]
            if fit:
                deviation, left_out = fit.deviations_percent[index], fit.leave_one_out_percent[index:][:1]
                cells += [
                    f"{each.certified * (1 + deviation / 100):.0f}",
                    _signed(deviation),
                    *map(_signed, left_out),
                ]
            table.add_row(plain(each.name), terminal.when(each.origin.acquired), *cells)
        if fit and fit.glucose is not None:
            table.add_row("glucose", "", "", "180", f"{fit.glucose:.1f}")
        console.print(table)
    if fit and fit.deviations_percent:
        left_out_is = " Left out: its deviation from a curve fitted without it." * bool(
            fit.leave_one_out_percent
        )
        console.print(
            "Mean deviation: {:.2f} % absolute, {:+z.2f} % signed.".format(*fit.mean_deviations_percent)
            + left_out_is
        )
    told = [
        c for c in calibration.checks if c.verdict != "pass" or not c.id.startswith(("standard:", "glucose"))
    ]
    console.print(
        terminal.hanging((state(c.verdict), plain(f"{c.message} {c.advice}".strip())) for c in told)
    )
    console.print()


def print_models(console: Console, calibration: Calibration) -> None:
    named = [(name, fit) for name, fit in named_fits(calibration) if fit.deviations_percent]
    if not named:
        console.print("It has no standards to which other curves could be fitted.")
        return
    names, fits = zip(*named, strict=True)
    table = terminal.table("Deviation, %", *(f">{name}" for name in names))
    for index, each in sorted(enumerate(calibration.standards), key=lambda pair: pair[1].certified):
        table.add_row(plain(each.name), *(_signed(fit.deviations_percent[index]) for fit in fits))
    table.add_row("Mean, absolute", *(f"{fit.mean_deviations_percent[0]:.2f}" for fit in fits))
    table.add_row("Mean, signed", *(_signed(fit.mean_deviations_percent[1]) for fit in fits))
    table.add_row(
        "Degrees of freedom", *(str("?" if (n := f.degrees_of_freedom) is None else n) for f in fits)
    )
    console.print(table)
    if reference := calibration.fit_of("pharmacopoeial"):
        for name, fit in named:
            if fit is not reference:
                console.print(f"\n{name} against pharmacopoeial:")
                print_differences(console, compare.across_range(calibration, fit.curve, reference.curve))


def print_differences(console: Console, differences: Differences) -> None:
    table = terminal.table(">For a polymer of Mw", *(f">{_ROWS[figure]}, %" for figure in FIGURES), "")
    for mw, percent in differences.items():
        mark = "" if compare.agree(percent) else "differs"
        table.add_row(f"{mw:.0f}", *(f"{percent[figure]:+z.1f}" for figure in FIGURES), Text(mark, "yellow"))
    console.print(table)
