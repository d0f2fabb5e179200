import pytest

from eluwatch.config import load_method, load_station
from eluwatch.simulators import Chromatograph, write_shimadzu
from support.command import eluwatch
from support.servers import MailServer


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_station_file_loads_as_written(tmp_path):
    assert eluwatch("init", "--folder", "it's here").status == 0
    (instrument,) = load_station(tmp_path / "station.toml").instruments
    assert list(instrument.folders) == [tmp_path / "it's here"]


def test_a_file_is_replaced_only_when_asked(tmp_path):
    (tmp_path / "station.toml").write_text("mine")
    assert eluwatch("init").status == 2
    assert (tmp_path / "station.toml").read_text() == "mine"
    assert eluwatch("init", "--force").status == 0
    assert "[[instruments]]" in (tmp_path / "station.toml").read_text()


def test_a_drafted_method_passes_good_standards_and_fails_a_worn_column():
    hplc = Chromatograph()
    write_shimadzu(hplc.inject("STD 1").with_peak_table(), "1.txt")
    write_shimadzu(hplc.inject("STD 2", plates=8000).injection, "2.txt")
    write_shimadzu(hplc.inject("STD 3", plates=4000).injection, "3.txt")
    assert eluwatch("init", "--from", "1.txt").status == 0
    assert [peak.name for peak in load_method("method.toml").peaks] == [
        "glucose",
        "lactate",
        "acetate",
        "ethanol",
    ]
    done = eluwatch("check", "1.txt", "2.txt", "3.txt", "--method", "method.toml", "--json")
    assert [each["verdict"] for each in done.json["injections"]] == ["pass", "pass", "fail"]


@pytest.mark.parametrize("sample", ['Mix "A" \\ [5 %]', "Blank-spiked", "標準 1"])
def test_the_injection_it_was_drafted_from_is_a_standard_whatever_its_name(sample):
    write_shimadzu(Chromatograph().inject(sample).injection, "1.txt")
    eluwatch("init", "--from", "1.txt")
    assert load_method("method.toml").role_of(sample) == "standard"


def test_the_draft_says_how_the_service_comes_to_use_it(tmp_path):
    write_shimadzu(Chromatograph().inject("STD 1").injection, "1.txt")
    assert f'eluwatch init --folder "{tmp_path}"' in eluwatch("init", "--from", "1.txt").out
    eluwatch("init", "--folder", tmp_path)
    assert 'method = "method.toml"' in (tmp_path / "station.toml").read_text()
    assert 'set method = "method.toml"' in eluwatch("init", "--from", "1.txt", "--force").out


def test_a_blank_makes_no_method(tmp_path):
    write_shimadzu(Chromatograph().inject("STD", 0).injection, "1.txt")
    done = eluwatch("init", "--from", "1.txt")
    assert (done.status, (tmp_path / "method.toml").exists()) == (2, False)
    assert "1.txt has no sound peak" in done.err


@pytest.mark.parametrize(
    "pattern", ["shimadzu-ascii/tolonen-ri-series/**/STD3*", "shimadzu-ascii/ketter-ri/**/*.txt", "**/ba_1.D"]
)
def test_a_real_injection_meets_the_method_drafted_from_it(corpus, pattern):
    path = min(corpus.glob(pattern))
    assert eluwatch("init", "--from", path).status == 0
    (injection,) = eluwatch("check", path, "--method", "method.toml", "--json").json["injections"]
    judged = [
        check for check in injection["checks"] if check["id"].startswith(("plates", "symmetry", "present"))
    ]
    assert len(judged) >= 3
    assert {check["verdict"] for check in judged} == {"pass"}


def test_drafted_peaks_can_be_renamed_in_one_place(tmp_path):
    write_shimadzu(Chromatograph().inject("STD 1").injection, "1.txt")
    eluwatch("init", "--from", "1.txt")
    method = tmp_path / "method.toml"
    method.write_text(method.read_text().replace('name = "peak 1"', 'name = "glucose"'))
    assert [peak.resolution_from for peak in load_method(method).peaks[:3]] == [None, "glucose", "peak 2"]


def test_a_mistyped_folder_is_pointed_out(tmp_path):
    (tmp_path / "Exporte").mkdir()
    done = eluwatch("init", "--folder", "Exprote")
    assert done.status == 0
    assert f'is not there, so nothing would be checked. Did you mean "{tmp_path / "Exporte"}"?' in done.out
    assert "Mind this" not in eluwatch("init", "--folder", "Exporte", "--force").out


def test_a_station_among_the_exports_is_told_to_move():
    assert "to a folder of their own" in eluwatch("init", "--folder", ".").out


def test_a_file_for_a_folder_and_a_folder_for_a_file_lead_to_the_right_command(tmp_path):
    write_shimadzu(Chromatograph().inject("STD 1").injection, "1.txt")
    assert f'eluwatch init --folder "{tmp_path}"' in eluwatch("init", "--folder", "1.txt").err
    assert "Name one good injection" in eluwatch("init", "--from", tmp_path).err
    assert 'eluwatch init --from "1.txt"' in eluwatch("init", "1.txt").err
    assert 'Did you mean "1.txt"?' in eluwatch("init", "--from", "1").err
    assert not list(tmp_path.glob("*.toml"))


@pytest.mark.parametrize("typed", [("Exporte", "Prüflabor"), ('Exporte Prüflabor"',)])
def test_a_folder_without_quotes_or_with_a_last_backslash_is_understood(tmp_path, typed):
    (tmp_path / "Exporte Prüflabor").mkdir()
    assert eluwatch("init", "--folder", *typed).status == 0
    assert list(load_station("station.toml").instruments[0].folders) == [tmp_path / "Exporte Prüflabor"]


def test_words_left_over_are_refused():
    done = eluwatch("init", "--folder", "no", "such")
    assert (done.status, '--folder "no such"' in done.err) == (2, True)


def test_it_says_which_method_judges_and_what_force_would_lose(tmp_path):
    assert '"general", sets no limits' in eluwatch("init").out
    assert "loses what you have written" in eluwatch("init").err
    (tmp_path / "method.toml").touch()
    assert "judged by method.toml" in eluwatch("init", "--force").out


def test_a_folder_given_with_a_standard_is_not_dropped_in_silence():
    write_shimadzu(Chromatograph().inject("STD 1").injection, "1.txt")
    assert "--folder was not used" in eluwatch("init", "--from", "1.txt", "--folder", "D").out


def test_the_first_mail_needs_no_editor():
    with MailServer() as inbox:
        to = "a+qc@example.org; b@example.org"
        assert eluwatch("init", "--mail-to", to, "--mail-server", f"127.0.0.1:{inbox.port}").status == 0
        assert eluwatch("notify", "test").status == 0
        inbox.wait_for(2)


@pytest.mark.parametrize(
    "options",
    [
        "--mail-to a@example.org",
        "--mail-server 127.0.0.1",
        "--mail-to nobody --mail-server 127.0.0.1",
        "--mail-to a@example.org --mail-server smtp://127.0.0.1",
    ],
)
def test_half_a_mail_address_writes_nothing(tmp_path, options):
    done = eluwatch("init", *options.split())
    assert (done.status, "--mail-" in done.err, list(tmp_path.iterdir())) == (2, True, [])
