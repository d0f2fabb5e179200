import pytest

from support.drifting import METHOD, Assay
from support.runs import GLUCOSE, check_of, ids

LEVEL = '[[levels]]\nsample = "STD"\namounts = { glucose = 2.0 }\n'
LACTATE = '[[peaks]]\nname = "lactate"\nretention_min = 7.0\nwindow_min = 0.5\n'


def sample(bench, text, *peaks):
    hplc = bench(text)
    hplc.inject("STD", (5.0, 20), (7.0, 20))
    return hplc.inject("Batch", *peaks).result


def doubts(result):
    return [c.id for c in result.checks if c.id.startswith(("place", "width")) and c.verdict != "pass"]


def test_a_taller_neighbour_that_takes_the_name_is_pointed_out(bench):
    result = sample(bench, GLUCOSE, (5.0, 15), (5.2, 45, 0.035))
    assert result.peak("glucose").retention_min == pytest.approx(5.2, abs=0.01)
    assert result.verdict == "warn"
    assert "The peak at 5.000 min is nearer" in check_of(result, "place:glucose").message


def test_a_neighbour_that_leaves_the_name_alone_is_no_warning(bench):
    assert sample(bench, GLUCOSE + LEVEL, (5.0, 20), (5.25, 15)).verdict == "pass"


@pytest.mark.parametrize("text", [GLUCOSE + LEVEL, GLUCOSE + LACTATE])
def test_another_compound_alone_in_the_window_warns(bench, text):
    assert doubts(sample(bench, text, (5.25, 20), (7.0, 20))) == ["place:glucose"]


def test_peaks_that_move_or_broaden_together_are_no_warning(bench):
    assert not doubts(sample(bench, GLUCOSE + LACTATE + LEVEL, (5.2, 15, 0.07), (7.28, 15, 0.07)))


def test_a_creeping_peak_is_followed_and_a_run_of_wrong_ones_is_not(bench):
    for times, warned in (((5.06, 5.12, 5.18, 5.24), False), ((5.24,) * 4, True)):
        hplc = bench(GLUCOSE + LEVEL)
        hplc.inject("STD", (5.0, 20))
        assert [bool(doubts(hplc.inject("Batch", (at, 20)).result)) for at in times] == [warned] * 4


def test_a_shoulder_warns_and_the_ratio_is_that_of_the_widths(bench):
    assert doubts(sample(bench, GLUCOSE, (5.0, 20), (5.11, 8))) == ["width:glucose"]
    broad = sample(bench, GLUCOSE + LACTATE, (5.0, 20, 0.075), (7.0, 20))
    assert check_of(broad, "width:glucose").value == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("peak", [(5.0, 20, 0.06), (5.0, 5, 0.07), (5.0, 1, 0.1), (5.0, 900, 0.1)])
def test_a_little_broadening_a_trace_and_an_overloaded_peak_are_no_warning(bench, peak):
    assert not doubts(sample(bench, GLUCOSE, peak))


def test_without_a_standard_nothing_is_compared(bench):
    assert "place:glucose" not in ids(bench(GLUCOSE).inject("Batch", (5.2, 20)).result)


def test_a_column_that_ages_and_drifts_between_standards_gives_no_warning(tmp_path):
    assay = Assay(tmp_path, method=METHOD).run(2)
    for n in range(15):
        result = assay.inject("Batch", age=n / 12, eluent_percent=n / 2)
        assert result.peak("propylparaben")
        assert not doubts(result)
