"""The purity of each peak of a run's MaxPlot."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from eluwatch.config import Method
from eluwatch.config.purity import PuritySettings
from eluwatch.processing.history import History
from eluwatch.processing.injection import Spectra, Trace
from eluwatch.processing.naming import MAX_PLOT
from eluwatch.processing.peaks.noise import free_stretches
from eluwatch.processing.purity import conditions, styles, surroundings
from eluwatch.processing.purity.conditions import FEWEST_SPECTRA, LINEAR_MAU
from eluwatch.processing.purity.flaws import Model, as_pure, left_over
from eluwatch.processing.purity.hidden import search
from eluwatch.processing.purity.quiet import Baseline
from eluwatch.processing.purity.records import Purity, Reference
from eluwatch.processing.purity.surroundings import label, match_factor, width_min
from eluwatch.processing.purity.verdict import decide, rounded
from eluwatch.processing.purity.window import AFTER, BEFORE, Bands, Span, Window, cut, in_bands
from eluwatch.processing.result import Channel, Peak, Result

_FEWEST_WAVELENGTHS = 8
_MOST_TESTED = 10
_BEYOND_A_FOOT = 6.0
_SMALLEST = 0.01
"""Of the main peak. An unnamed peak below this is an impurity itself, and nobody asks whether it is pure."""
_SMALLEST_MAU = 4.0
"""A gradient leaves bumps of this size everywhere."""


def add_purity(result: Result, spectra: Spectra, trace: Trace, method: Method, history: History) -> Result:
    channel = result.channel(MAX_PLOT)
    assert channel is not None
    run = SpectralRun(result, spectra, trace, method, history)
    tested = replace(
        channel, peaks=tuple(replace(peak, purity=run.purity_of(peak)) for peak in channel.peaks)
    )
    return replace(result, channels=tuple(tested if each is channel else each for each in result.channels))


class SpectralRun:
    def __init__(
        self, result: Result, spectra: Spectra, trace: Trace, method: Method, history: History
    ) -> None:
        channel = result.channel(MAX_PLOT)
        assert channel is not None
        self._channel: Channel = channel
        self._role, self._spectra, self._trace, self._history = result.role, spectra, trace, history
        self._method, self._settings = method, method.purity or PuritySettings()
        self._columns = spectra.columns(self._settings.range_nm)
        self.wavelength_nm = spectra.wavelength_nm[self._columns]
        humps = [
            p
            for p in channel.peaks
            if surroundings.is_hump(p, channel) and len(channel.peaks) > 1 and not p.name
        ]
        taken = [(p.start_min, p.end_min) for p in channel.peaks if p not in humps]
        self._free = free_stretches(spectra.time_min, [*taken, *channel.set_aside])
        blank = next((r.channel(MAX_PLOT) for r in reversed(history.sequence) if r.role == "blank"), None)
        self._blank_aside = blank.set_aside if blank else ()
        self._blank_peaks = blank.peaks if blank and result.role != "blank" else ()
        compounds = [peak for peak in channel.peaks if peak.height > 0 and not self._system(peak)]
        self._largest = sorted(
            (peak for peak in compounds if peak.height >= _SMALLEST_MAU), key=lambda peak: -peak.height
        )[:_MOST_TESTED]

    def _system(self, peak: Peak) -> str | None:
        unretained = self._method.unretained
        if peak.name:
            return "it is the unretained peak" if unretained and peak.name == unretained.name else None
        hold_up_min = self._method.expected_hold_up_min
        return surroundings.of_the_system(peak, self._channel, self._blank_peaks, hold_up_min)

    @cached_property
    def _bands(self) -> Bands:
        return in_bands(self._spectra, self._columns)

    @cached_property
    def _blank(self) -> Bands | None:
        spectra = self._history.blank.spectra if self._history.blank and self._role != "blank" else None
        if spectra is None or not np.array_equal(spectra.wavelength_nm, self._spectra.wavelength_nm):
            return None
        return in_bands(spectra, self._columns)

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline(self._bands, self._free)

    def _quiet(self, peak: Peak) -> list[Span]:
        near_min = sum(by_hand) / 2 if (by_hand := self._settings.noise_min) else peak.retention_min
        return self._allowed(self._baseline.quiet(near_min, width_min(peak)))

    def _allowed(self, stretches: list[Span]) -> list[Span]:
        if not (by_hand := self._settings.noise_min):
            return stretches
        inside = ((max(start, by_hand[0]), min(end, by_hand[1])) for start, end in stretches)
        return [(start, end) for start, end in inside if start < end]

    def purity_of(self, peak: Peak) -> Purity:
        is_main = bool(self._largest) and peak is self._largest[0]
        if peak.height <= 0:
            found = Purity(verdict="inconclusive", reason="it points down")
        elif reason := self._system(peak):
            found = Purity(verdict="inconclusive", reason=reason)
        elif not peak.name and (
            peak not in self._largest or peak.height < _SMALLEST * self._largest[0].height
        ):
            found = Purity(
                verdict="inconclusive",
                reason="it is too small to be tested; name it in the method to test it",
            )
        elif self.wavelength_nm.size < _FEWEST_WAVELENGTHS:
            count = self.wavelength_nm.size
            reason = "there is a single wavelength" if count == 1 else f"there are only {count} wavelengths"
            found = Purity(
                verdict="inconclusive", reason=reason, advice=("Export whole spectra, from 210 to 400 nm.",)
            )
        else:
            found = self._test(peak)
        return replace(found, main=is_main, criterion=self._settings.criterion)

    def _by_hand(self, peak: Peak) -> bool:
        fixed = (named.name for named in self._method.peaks if named.start_min is not None)
        return peak.manual or peak.name in list(fixed)

    def _span(self, peak: Peak, near: list[Peak]) -> Span:
        if self._by_hand(peak):
            return peak.start_min, peak.end_min
        at_min, width = peak.retention_min, width_min(peak)
        # A neighbour's foot can be allowed for, but its top would be taken for the baseline.
        start = max([at_min - BEFORE * width, *(p.end_min for p in near if p.retention_min < at_min)])
        end = min([at_min + AFTER * width, *(p.start_min for p in near if p.retention_min > at_min)])
        return min(start, at_min - 1.2 * width), max(end, at_min + 1.2 * width)

    def _standard_for(self, peak: Peak) -> tuple[Result, Purity, Reference] | None:
        """The same peak in the sequence's latest standard that has it."""
        for result in (each for each in reversed(self._history.sequence) if each.role == "standard"):
            channel, reach_min = result.channel(MAX_PLOT), max(width_min(peak), 0.01 * peak.retention_min)
            for other in channel.peaks if channel else ():
                same = (
                    other.name == peak.name
                    if peak.name
                    else abs(other.retention_min - peak.retention_min) < reach_min
                )
                reference = other.purity.reference if other.purity and same else None
                if (
                    other.purity
                    and reference
                    and reference.wavelength_nm == rounded(self._bands.wavelength_nm)
                ):
                    return result, other.purity, reference
        return None

    @cached_property
    def _interval_min(self) -> float:
        return float(np.median(np.diff(self._spectra.time_min)))

    def _noise_interval(self, peak: Peak, quiet: list[Span]) -> Span | None:
        """The nearest quiet stretch that is long enough for the three styles' thresholds."""
        length_min = max(3 * width_min(peak), 14 * self._interval_min)
        # Where there is room, it keeps off the ends of a stretch, which the foot of a peak may reach.
        for margin_min in (width_min(peak), 0.0):
            inner = ((start + margin_min, end - margin_min - self._interval_min) for start, end in quiet)
            starts = [
                min(max(peak.retention_min, start), end - length_min)
                for start, end in inner
                if end - start >= length_min
            ]
            if starts:
                start_min = min(starts, key=lambda start: abs(start + length_min / 2 - peak.retention_min))
                return start_min, start_min + length_min
        return None

    def for_styles(self, peak: Peak) -> styles.PeakSpectra | None:
        """What a tested peak's vendor-style figures were made from. None if it had no noise interval."""
        noise_min = peak.purity.noise_min if peak.purity else None
        return self._peak_spectra(peak, noise_min) if noise_min else None

    def _peak_spectra(self, peak: Peak, noise_min: Span) -> styles.PeakSpectra:
        time_min = self._spectra.time_min
        first = last = self._channel.peaks.index(peak)
        while first > 0 and self._channel.peaks[first].fused_before:
            first -= 1
        while last + 1 < len(self._channel.peaks) and self._channel.peaks[last].fused_after:
            last += 1
        times = (
            peak.start_min,
            peak.retention_min,
            peak.end_min,
            self._channel.peaks[first].start_min,
            self._channel.peaks[last].end_min,
            *noise_min,
        )
        rows = np.rint(np.interp(times, time_min, np.arange(time_min.size))).astype(int).tolist()
        standard = self._standard_for(peak)
        waters = standard[1].waters if standard else None
        return styles.PeakSpectra(
            time_min=time_min,
            wavelength_nm=self.wavelength_nm,
            absorbance_mau=self._spectra.absorbance_mau[:, self._columns],
            start=rows[0],
            apex=rows[1],
            end=rows[2],
            baseline=(rows[3], rows[4]),
            noise=slice(rows[5], rows[6] + 1),
            standard_angle_degrees=waters.purity_angle if waters else None,
        )

    def _with_styles(self, peak: Peak, found: Purity, quiet: list[Span]) -> Purity:
        if (noise_min := self._noise_interval(peak, quiet)) is None:
            return found
        data = self._peak_spectra(peak, noise_min)
        agilent, waters, shimadzu = styles.all_three(data, self._settings)
        return replace(
            found,
            noise_min=(float(data.time_min[data.noise.start]), float(data.time_min[data.noise.stop - 1])),
            agilent=agilent[0] if agilent else None,
            waters=waters[0] if waters else None,
            shimadzu=shimadzu[0] if shimadzu else None,
        )

    def _test(self, peak: Peak) -> Purity:
        time_min, width = self._spectra.time_min, width_min(peak)
        base_min = peak.width_5_percent_min or 2.1 * width
        count = int(np.ptp(time_min.searchsorted(peak.retention_min + np.array([-0.5, 0.5]) * base_min)))
        row = min(int(time_min.searchsorted(peak.retention_min)), time_min.size - 1)
        apex_mau = self._spectra.absorbance_mau[row, self._columns]
        advice = (
            *conditions.of_rate(count, base_min),
            *conditions.of_height(peak.height, self.wavelength_nm, apex_mau),
            *conditions.of_wavelengths(self.wavelength_nm),
        )
        found = Purity(
            verdict="inconclusive",
            reason=f"it has {count} spectra, and {FEWEST_SPECTRA} are needed",
            advice=advice,
        )
        if count < FEWEST_SPECTRA / 2:
            return found
        quiet = self._quiet(peak)
        found = self._with_styles(peak, found, quiet)
        overlapping, near = surroundings.neighbours(peak, self._channel, self._trace)
        if self._by_hand(peak):  # The analyst has said which stretch is this peak's.
            found, near = replace(found, overlap=tuple(map(label, overlapping))), near + overlapping
        elif overlapping:
            names = tuple(map(label, overlapping))
            part = "Improve the separation, or set this peak's start_min and end_min by hand."
            return replace(
                found, reason=f"it overlaps {' and '.join(names)}", overlap=names, advice=(part, *advice)
            )
        if peak.truncated:
            return replace(found, reason="the run starts or ends inside it")
        span = self._span(peak, near)
        window = cut(self._bands, span, peak.retention_min, width, self._allowed(self._free), quiet)
        if not window.has_noise and self._blank:
            free = free_stretches(
                self._blank.time_min,
                [*((p.start_min, p.end_min) for p in self._blank_peaks), *self._blank_aside],
            )
            clean = Baseline(self._blank, free).quiet(peak.retention_min, width)
            of_blank = cut(self._blank, span, peak.retention_min, width, free, clean)
            window = replace(window, quiet=of_blank.quiet)
        if not window.has_noise:
            mend = (
                "Run a blank first, or make the run longer."
                if not self._settings.noise_min
                else "Move noise_min to where no wavelength has a peak."
            )
            return replace(found, reason="there is no quiet baseline for the noise", advice=(mend, *advice))
        model = as_pure(window) if window.time_min.size >= 12 else None
        if model is None:
            return replace(found, reason="too few of its spectra stand above the baseline")
        return self._search(peak, window, model, near, found, enough=count >= FEWEST_SPECTRA)

    def _search(
        self, peak: Peak, window: Window, model: Model, near: list[Peak], found: Purity, *, enough: bool
    ) -> Purity:
        own = Reference(wavelength_nm=rounded(window.wavelength_nm), spectrum=rounded(model.spectrum))
        if self._role == "standard":
            added = tuple((rounded(shape), rounded(spectrum)) for shape, spectrum in left_over(window, model))
            own = replace(own, sigmas=rounded(model.sigmas), added=added)
        found, helper = replace(found, reference=own), None
        if standard := self._standard_for(peak):
            result, theirs, reference = standard
            match = match_factor(model.spectrum, np.array(reference.spectrum))
            found = replace(found, standard=result.label, match_factor=match)
            # A much weaker standard shows its noise, and not what the detector does to this peak.
            alike = 0.5 < max(reference.spectrum) / model.spectrum.max() < 2
            helper = reference if theirs.verdict == "pure" and match > 990 and alike else None
        # The narrower range: wavelengths at which the detector has left its linear range are not used.
        use = window.absorbance_mau.max(axis=0) <= LINEAR_MAU
        if use.sum() < 4 or model.spectrum[use].max() < 0.02 * model.spectrum.max():
            return replace(found, reason=f"it is above {LINEAR_MAU:.0f} mAU wherever it absorbs")
        first_min, last_min = window.time_min[0] - window.width_min, window.time_min[-1] + window.width_min
        touching = [each for each in near if each.start_min <= last_min and each.end_min >= first_min]
        beside = [self._bands.of_peak(p.start_min, p.retention_min, p.end_min) for p in touching]
        finding = search(window, model, use, neighbours=beside, standard=helper)
        # Allowing for a neighbour hides all that has its spectrum. Beside a low foot, more than that is seen.
        if beside and all(surroundings.valley(peak, p, self._trace) < 0.02 * peak.height for p in touching):
            unaided = search(window, model, use, standard=helper)
            at_min = unaided.times_min[unaided.scores.argmax()]
            is_inside = abs(at_min - peak.retention_min) <= 0.61 * window.base_min
            tallest_percent = 100 * max(each.height for each in touching) / peak.height
            if is_inside and unaided.score > max(finding.score, _BEYOND_A_FOOT + tallest_percent):
                finding, beside = unaided, []
        if finding.score > 1 and self._blank and (less := self._less_blank(window)):
            again = search(less[0], less[1], use, neighbours=beside, standard=helper)
            if again.score < finding.score:
                finding, found = again, replace(found, blank_subtracted=True)
        found = replace(
            found,
            score=finding.score,
            scores=tuple(zip(rounded(finding.times_min), rounded(finding.scores), strict=True)),
            detection_limit_percent=float(f"{finding.limit_percent:.2g}"),
        )
        return decide(peak, finding, found, self._settings, enough=enough)

    def _less_blank(self, window: Window) -> tuple[Window, Model] | None:
        blank = self._blank
        if (
            blank is None
            or not blank.time_min[0] <= window.time_min[0] < window.time_min[-1] <= blank.time_min[-1]
        ):
            return None
        background = np.array(
            [np.interp(window.time_min, blank.time_min, band) for band in blank.absorbance_mau.T]
        ).T
        less = replace(
            window, absorbance_mau=window.absorbance_mau - background, quiet=window.quiet * np.sqrt(2)
        )
        return (less, model) if (model := as_pure(less)) else None
