"""Size-exclusion calibrations."""

from fastapi import APIRouter, HTTPException, Request, Response

from eluwatch.config import Instrument
from eluwatch.daemon.console import calibration_charts, whole_site
from eluwatch.daemon.console.access import Viewer
from eluwatch.daemon.console.rendering import render
from eluwatch.daemon.console.site import Here, Site
from eluwatch.daemon.display.calibration_data import against_pharmacopoeial, named_fits
from eluwatch.daemon.display.mass_report import formula
from eluwatch.daemon.wire import Json
from eluwatch.processing.sec import compare
from eluwatch.processing.sec.calibrate import existing_curve
from eluwatch.processing.sec.records import Calibration

router = APIRouter(include_in_schema=False)

_LISTED = 10


def _instrument(site: Site, name: str) -> Instrument:
    if name:
        return whole_site.instrument(site, name)
    if not (every := whole_site.instruments(site)):
        raise HTTPException(404, "The station file has no instrument. Add one to it.")
    return next((each for each in every if each.method.sec), every[0])


def _numbered(site: Site, instrument: str, number: int) -> Calibration:
    if found := site.store.points.calibration(whole_site.instrument(site, instrument).name, number):
        return found
    raise HTTPException(404, f"{instrument} has no calibration {number}.")


def _injections(site: Site, instrument: str, calibration: Calibration) -> dict[str, int]:
    """The results behind it, by identity. An imported one's may be on another station."""
    measured = [each for standard in calibration.standards for each in (standard, standard.markers) if each]
    return site.store.points.result_ids(instrument, (each.origin.identity for each in measured))


def _models(calibration: Calibration) -> list[Json]:
    reference = calibration.fit_of("pharmacopoeial")
    return [
        {
            "name": name,
            "fit": fit,
            "absolute": fit.mean_deviations_percent[0],
            "signed": fit.mean_deviations_percent[1],
            "differences": (table := None if fit is reference else against_pharmacopoeial(calibration, fit)),
            "differs": not all(map(compare.agree, (table or {}).values())),
        }
        for name, fit in named_fits(calibration)
        if fit.deviations_percent
    ]


@router.get("/calibrations")
def calibrations(
    request: Request,
    site: Here,
    _: Viewer,
    instrument: str = "",
    number: int | None = None,
    against: int | None = None,
) -> Response:
    whose, records = _instrument(site, instrument), site.store.points
    name, sec = whose.name, whose.method.sec
    own = existing_curve(sec.curve, sec) if sec else None
    latest = next(iter(records.calibrations(name, 1)), None)
    # A result that was read by the method's own curve names calibration 0.
    this = _numbered(site, name, number) if number else latest
    if this and this.archived and not number:
        this = records.accepted(name) or this
    common = {
        "instrument": name,
        "method": whose.method,
        "able": [each.name for each in whole_site.instruments(site) if each.method.sec],
        "own_curve": formula(own.curve) if own else None,
    }
    if this is None or latest is None:
        return render(request, "calibrations_none.html", **common)
    other = records.accepted(name, this.number) if against is None else _numbered(site, name, against)
    top = latest.number - (latest.number - this.number) // _LISTED * _LISTED
    listed = records.calibrations(name, _LISTED, top)
    in_use = records.accepted(name) if sec and not own else None
    others = {each.number: each for each in (*listed, other, in_use) if each and each.number != this.number}
    return render(
        request,
        "calibrations.html",
        **common,
        this=this,
        formula=formula(this.fit.curve) if this.fit else None,
        standards=sorted(enumerate(this.standards), key=lambda pair: pair[1].certified),
        checks={check.id: check for check in this.checks},
        of_standards=[f"standard:{each.name}" for each in this.standards],
        ids=_injections(site, name, this),
        models=_models(this),
        in_use=in_use,
        other=other,
        others=[others[each] for each in sorted(others, reverse=True)],
        change=compare.since(this, other) if other else None,
        agree=compare.agree,
        agreement=compare.AGREEMENT_PERCENT,
        listed=listed,
        newer=top + 1 if top < latest.number else None,
        older=listed[-1].number - 1,
    )


@router.get("/calibrations/curve.json")
def curve(site: Here, _: Viewer, instrument: str, number: int) -> Response:
    if not (this := _numbered(site, instrument, number)).standards:
        raise HTTPException(404, "This calibration has no standards to draw.")
    return calibration_charts.curve_chart(this, _injections(site, instrument, this))


@router.get("/calibrations/residuals.json")
def residuals(site: Here, _: Viewer, instrument: str, number: int) -> Response:
    this = _numbered(site, instrument, number)
    if not (this.standards and this.fit):
        raise HTTPException(404, "This calibration has no curve that standards were held against.")
    return calibration_charts.residual_chart(this, _injections(site, instrument, this))


@router.get("/calibrations/versions.json")
def versions(site: Here, _: Viewer, instrument: str, number: int, against: int) -> Response:
    this, other = (_numbered(site, instrument, each) for each in (number, against))
    if compare.since(this, other) is None:
        raise HTTPException(404, "The two cannot be compared.")
    return calibration_charts.versions_chart(this, other)
