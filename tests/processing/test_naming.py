from eluwatch.processing import VendorPeak
from support.runs import GLUCOSE, check_of, gaussians


def names(result):
    return {peak.name: round(peak.retention_min, 2) for peak in result.channel(None).peaks if peak.name}


def test_a_speck_in_the_middle_of_the_window_does_not_take_the_name(bench):
    assert names(bench(GLUCOSE).inject("STD", (4.95, 0.5, 0.02), (5.25, 50)).result) == {"glucose": 5.25}


def test_of_two_like_peaks_the_nearer_takes_the_name(bench):
    assert names(bench(GLUCOSE).inject("STD", (4.72, 60), (5.02, 50)).result) == {"glucose": 5.02}


def test_close_peaks_keep_their_names_when_both_shift_by_their_distance(bench):
    hplc = bench(GLUCOSE + '[[peaks]]\nname = "xylose"\nretention_min = 5.25\nwindow_min = 0.3')
    assert names(hplc.inject("STD", (5.25, 50), (5.5, 20)).result) == {"glucose": 5.25, "xylose": 5.5}


def test_a_dip_is_named_only_where_the_method_asks_for_one(bench):
    assert names(bench(GLUCOSE).inject("STD", (5.0, -20)).result) == {}
    assert names(bench(GLUCOSE + "negative = true").inject("STD", (5.0, -20)).result) == {"glucose": 5.0}


def test_a_sequence_stays_on_its_channel_when_the_peak_goes_missing_there(bench):
    hplc, uv = bench(GLUCOSE), gaussians((5.0, 9), name="UV", detector="uv")
    assert hplc.inject("STD 1", traces=(uv, gaussians((5.0, 50)))).result.judged_channel == "RI"
    result = hplc.inject("STD 2", traces=(uv, gaussians())).result
    assert check_of(result, "present:glucose").verdict == "fail"


def test_a_channel_that_the_run_lacks_is_named(bench):
    result = bench(GLUCOSE + 'channel = "UV"').inject("STD", (5.0, 50)).result
    assert "no channel called UV, only RI" in check_of(result, "present:glucose").message


def test_the_vendors_table_stands_beside_ours_and_a_disagreement_warns(bench):
    table = (VendorPeak(5.01, area=300.0, height=50.0), VendorPeak(8.0, area=5.0, height=1.0))
    result = bench(GLUCOSE).inject("STD", (5.0, 50), vendor_peaks={"RI": table}).result
    assert result.peak("glucose").vendor == table[0]
    assert result.channel("RI").vendor_only == table[1:]
    check = check_of(result, "vendor_area:glucose")
    assert (check.verdict, round(check.value)) == ("warn", 25)  # The Gaussian's area is 376.
