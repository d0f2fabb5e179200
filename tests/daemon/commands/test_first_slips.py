"""The mistakes of a first day, each of which must lead on to the right step."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from eluwatch.config import SettingsError, load_method
from eluwatch.config.template import EXAMPLE_URL, station_template
from eluwatch.config.typed_paths import as_meant, hint_for
from eluwatch.daemon.commands.run import run
from eluwatch.daemon.demo.screen import Screen
from eluwatch.daemon.display import terminal
from eluwatch.daemon.notify.sender import Sender
from eluwatch.simulators import Chromatograph, write_shimadzu
from support.command import eluwatch

FOLDER = Path("Exporte Prüflabor")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Sender, "send", lambda *_, **__: pytest.fail("Nothing may be sent."))
    FOLDER.mkdir()


def export(count=1, **changes):
    hplc = Chromatograph()
    for name in (f"STD {number + 1}" for number in range(count)):
        write_shimadzu(replace(hplc.inject(name).injection, **changes), FOLDER / f"{name}.txt")


def station(*freed, url=EXAMPLE_URL):
    lines = station_template().replace(EXAMPLE_URL, url).split("\n")
    lines = [each[2:] if each[2:].startswith(freed) else each for each in lines]
    Path("station.toml").write_text("\n".join(lines))
    return lines


@pytest.mark.parametrize("command", ["history", "notify test", "service install --print"])
def test_in_another_folder_it_says_where_it_looked(tmp_path, command):
    done = eluwatch(*command.split())
    assert done.status == 2
    assert all(words in done.err for words in (f'"{tmp_path}"', "--config", "eluwatch init"))


@pytest.mark.parametrize("command", ["check", "inspect"])
def test_paths_are_taken_as_they_were_meant(command):
    export()
    for typed in (str(FOLDER / "STD 1.txt").split(), [f'{FOLDER}"']):
        done = eluwatch(command, *typed, "--json")
        assert (done.status, len(done.json["injections"])) == (0, 1)
    for typed in (FOLDER / "STD 1", Path("Exporte Pruflabor", "STD 1.txt")):
        done = eluwatch(command, typed, "--json")
        assert (done.status, done.json["injections"]) == (2, [])
        assert f'Did you mean "{FOLDER / "STD 1.txt"}"?' in done.err


def test_paths_that_exist_are_never_joined_and_odd_ones_get_no_hint():
    for name in ("a", "b", "a b"):
        Path(name).touch()
    assert as_meant(["a", "b", "c"]) == [Path("a"), Path("b"), Path("c")]
    assert [hint_for(Path(each)) for each in ("a", "a/b/c", "x" * 5000, "\0")] == [""] * 4
    assert "backslash" in hint_for(Path('D:\\My Exports" --details'))


@pytest.mark.parametrize(("freed", "left"), [("url", "# [[notify]]"), ("[[notify]]", "# url")])
def test_the_line_that_is_still_a_comment_is_named(freed, left):
    lines = station(freed)
    number = re.search(r"Remove the # before .* in line (\d+)", eluwatch("notify", "test").err)[1]
    assert lines[int(number) - 1].startswith(left)


def test_without_a_target_the_lines_to_write_are_shown():
    station()
    assert '\n[[notify]]\nurl = "mailto://' in eluwatch("notify", "test").err


@pytest.mark.parametrize(
    ("url", "said"),
    [
        (EXAMPLE_URL, "still names the example's server"),
        ("qc@example.org", "needs the mail server as well"),
        ("mailto:qc@example.org", "needs the mail server as well"),
    ],
)
def test_a_half_filled_url_is_explained(url, said):
    station("[[notify]]", "url", url=url)
    done = eluwatch("notify", "test", "--no-send")
    assert (done.status, said in done.words) == (2, True)


def test_the_first_peak_has_none_above_it():
    Path("m.toml").write_text('[[peaks]]\nname = "a"\nretention_min = 1\nresolution_from = "the peak above"')
    with pytest.raises(SettingsError, match="line 4: resolution_from"):
        load_method("m.toml")


def test_a_method_that_was_drafted_and_forgotten_is_offered():
    export()
    assert "--method method.toml" not in eluwatch("check", FOLDER).words
    eluwatch("init", "--from", FOLDER / "STD 1.txt")
    assert "add --method method.toml" in eluwatch("check", FOLDER).words


def test_a_sequence_says_in_words_why_it_is_inconclusive():
    export(4, column_temperature=None)
    Path("m.toml").write_text("[temperature]\ntarget_c = 55.0\ntolerance_c = 1.0")
    words = eluwatch("check", FOLDER, "--method", "m.toml").words
    assert words.count("inconclusive temperature (STD 1, the first of 4): ") == 1


def test_pictures_can_be_found_and_can_be_jpeg(tmp_path):
    export(2)
    assert f'Saved 2 pictures in "{tmp_path}".' in eluwatch("check", FOLDER, "--plot", "p.jpg").err
    assert [each.read_bytes()[:2] for each in tmp_path.glob("p-*.jpg")] == [b"\xff\xd8"] * 2


def test_help_cuts_no_command_short():
    assert "..." not in eluwatch("--help").out.partition("Commands:")[2]


def test_the_demo_speaks_at_once_and_a_second_one_points_to_the_first(monkeypatch):
    def play(folder, stay):
        (folder / "exports" / "hplc-1").mkdir(parents=True)
        (folder / "station.toml").touch()

    monkeypatch.setattr("eluwatch.daemon.demo.play.play", play)
    assert eluwatch("demo", "--dir", "d").out.startswith("Starting the demo")
    assert "eluwatch run --config" in eluwatch("demo", "--dir", "d").err


def test_run_tells_a_person_to_leave_the_window_open_and_to_fill_in_the_server(monkeypatch, capsys):
    station("[[notify]]", "url")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for listener in ("listen_for_stop", "listen_for_reload"):
        monkeypatch.setattr(f"eluwatch.daemon.commands.run.{listener}", lambda: None)
    monkeypatch.setattr("eluwatch.daemon.logs.concealment.conceal", sys.exit)
    with pytest.raises(SystemExit):
        run()
    out, err = capsys.readouterr()
    assert "only while this window is open" in out
    assert "still names the example's server" in err


def test_a_service_that_would_mail_the_example_is_warned_of():
    station("[[notify]]", "url")
    assert "still names the example's server" in eluwatch("service", "install", "--print").err


def test_of_several_channels_with_named_peaks_the_judged_one_is_marked(corpus):
    path = corpus / "shimadzu-ascii/tolonen-ri-standards/STD_50.txt"
    eluwatch("init", "--from", path)
    out = eluwatch("check", path, "--method", "method.toml").out
    assert re.findall(r"(.*), the method's channel", out) == ["Detector B-Ch1 (RI)"]


def test_the_demo_clears_only_alerts_that_it_has_shown(capsys):
    alerts = [
        {"id": kind, "kind": kind, "state": state, "instrument": "DAD", "message": ""}
        for kind, state in (("link", "cleared"), ("input", "open"))
    ]
    screen = Screen(terminal.console(), SimpleNamespace(alerts_json=lambda: alerts))
    screen.await_alert("input", "open", "DAD")
    alerts[1]["state"] = "cleared"
    screen.await_alert("input", "cleared", "DAD")
    assert re.findall(r"The (\w+) alert has cleared", capsys.readouterr().out) == ["input"]
