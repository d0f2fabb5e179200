"""`eluwatch doctor` against the simulated devices, real folders and real mail and webhook servers."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from eluwatch.config import SettingsError, load_station
from eluwatch.daemon.doctor import folders as doctor_folders
from eluwatch.daemon.doctor import recording as doctor_recording
from eluwatch.daemon.doctor.ports import SerialPort, absence
from eluwatch.daemon.live.acquisition import folder_of
from eluwatch.daemon.live.status import status_of
from eluwatch.daemon.lock import sole_use_of
from eluwatch.daemon.store import Store
from eluwatch.drivers.live import driver_for
from eluwatch.simulators.devices import Feed, LineDetector, Meter, ModbusSensor, RealTime, Scanner, Sts, serve
from support.command import eluwatch
from support.devices import wired
from support.servers import MailServer, WebhookServer
from support.service import Exporter, Running, until, write_station

SERIAL = "socket" if sys.platform == "win32" else "pty"
ANALOG = 'unit = "uRIU"\nscale = 500.0\noffset = 0.05\n'
METER = f'driver = "scpi-meter"\nrate_hz = 10\n{ANALOG}'
TRIGGERED = f'{METER}trigger = "external"\nrun_min = 10\n'
LINES = 'driver = "serial-stream"\npreset = "schambeck"\nunit = "uRIU"\nscale = 1.0\nrate_hz = 10\n'
MODBUS = 'driver = "modbus"\naddress = 1\nscale = 0.1\nrate_hz = 5\n'
STS = 'driver = "ocean-sts"\nintegration_ms = 100\nrate_hz = 2\n'
SCANNER = (
    'driver = "scpi-scanner"\ntrigger = "marker"\nrun_min = 10\nrate_hz = 4\ninputs = [\n'
    '{number = 101, unit = "uRIU", scale = 500.0, offset = 0.05},\n'
    '{number = 103, sensor = "pt100-4-wire"},\n{number = 105, kind = "marker"}]\n'
)


@pytest.fixture
def feed():
    return Feed(RealTime(), temperature_c=35.0)


@pytest.fixture
def plug():
    with ExitStack() as stack:
        yield lambda device, how="socket": stack.enter_context(serve(device, how))


def station(folder, **links):
    """HPLC-1 has the export folder, and each link has an instrument of its own."""
    text = "".join(
        f"[[instruments]]\nname = \"{name}\"\n[[instruments.detectors]]\nresource = '{resource}'\n{keys}"
        for name, (resource, keys) in links.items()
    )
    return write_station(folder, more=text)


def doctor(config, *options):
    return eluwatch("doctor", "--config", config, "--seconds", 1, *options)


def found(done, topic):
    return [each for each in done.json["findings"] if each["topic"] == topic]


def links(done):
    return {each["instrument"]: each for each in found(done, "link")}


def said(finding, what="problems"):
    return " ".join(finding[what])


def contents(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def test_without_a_station_file_it_lists_ports_and_says_how_to_make_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = eluwatch("doctor")
    assert done.status == 1
    assert "Serial ports of this computer" in done.words
    assert "eluwatch init" in done.words
    assert eluwatch("doctor", "--config", "other.toml").status == 2
    assert eluwatch("doctor", "--record", "bytes.txt").status == 2
    assert not list(tmp_path.iterdir())


def test_wrong_settings_are_all_listed_and_nothing_is_tried(tmp_path):
    done = doctor(write_station(tmp_path, settings="rescan = 3\nsilence = 'sometimes'"), "--json")
    [finding] = done.json["findings"]
    assert (done.status, finding["state"], len(finding["problems"])) == (2, "wrong", 2)
    assert "rescan_s" in said(finding)
    unknown = doctor(write_station(tmp_path), "--instrument", "HPLC-9")
    assert (unknown.status, "HPLC-1" in unknown.err) == (2, True)


def test_a_sound_folder_is_described_and_left_alone_and_no_store_is_made(tmp_path):
    config, exporter = write_station(tmp_path), Exporter(tmp_path)
    os.utime(exporter.export("Older", "z.txt"), (1e9, 1e9))
    exporter.export("[bold]Std 1", "a.txt")
    (exporter.folder / "report.pdf").write_bytes(b"%PDF-1.4\n" + bytes(range(256)))
    before = contents(exporter.folder)
    done = doctor(config)
    assert done.status == 0
    for words in ("2 exports, and 1 other file", "newest, a.txt", "shimadzu", '"[bold]Std 1"', "All is well"):
        assert words in done.words
    assert contents(exporter.folder) == before
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["service.lock"]


def test_each_fault_of_a_folder_has_its_own_words(tmp_path):
    names = ["missing", "file", "cut", "letters", "empty"]
    config = write_station(tmp_path, more=f'[[instruments]]\nname = "B"\nfolders = {json.dumps(names)}\n')
    for name in names[2:]:
        (tmp_path / name).mkdir()
    (tmp_path / "file").write_text("text")
    (tmp_path / "cut" / "run.txt").touch()
    (tmp_path / "letters" / "note.txt").write_text("Dear colleagues,\nthe column is on order.\n")
    done = doctor(config, "--json", "--instrument", "B")
    missing, file, cut, letters, empty = found(done, "folder")
    assert done.status == 1
    assert "not there" in said(missing)
    assert file["state"] == "mend"
    assert "run.txt, cannot be read: the file is empty" in said(cut)
    assert "Set the data system to export" in said(letters)
    assert (empty["state"], empty["facts"][0]) == ("ok", "It holds 0 exports.")
    assert not (tmp_path / "missing").exists()


def test_a_share_that_hangs_is_given_up(tmp_path, monkeypatch):
    answering = threading.Event()
    monkeypatch.setattr(doctor_folders, "find_exports", lambda folder: answering.wait() and [])
    monkeypatch.setattr(doctor_folders, "PATIENCE_S", 0.2)
    try:
        done = doctor(write_station(tmp_path))
    finally:
        answering.set()
    assert (done.status, "no answer within 0.2 s" in done.words) == (1, True)


def test_without_a_usable_data_folder_no_link_is_opened(tmp_path, feed, plug):
    config = station(tmp_path, A=(plug(meter := Meter(feed)).resource, TRIGGERED))
    (tmp_path / "data").write_text("a file in the way")
    done = doctor(config, "--json")
    assert (done.status, links(done)["A"]["state"]) == (1, "untried")
    assert "data_dir" in said(found(done, "data")[0])
    assert not meter.received


def test_sound_links_show_device_value_and_rate(tmp_path, feed, plug):
    devices = [Meter(feed), Meter(feed), Scanner(feed), LineDetector(feed), ModbusSensor(feed, framing="rtu")]
    config = station(
        tmp_path,
        waiting=(plug(devices[0]).resource, TRIGGERED),
        meter=(plug(devices[1]).resource, METER),
        scanner=(plug(devices[2]).resource, SCANNER),
        lines=(plug(devices[3], SERIAL).resource, LINES),
        oven=(plug(devices[4], SERIAL).resource, MODBUS),
    )
    done = doctor(config, "--json", "--seconds", 2)
    seen = links(done)
    assert done.status == 0, done.out
    assert "34465A" in said(seen["waiting"], "facts")
    assert "waits for the inject contact" in said(seen["waiting"], "facts")
    baseline = float(feed.signal([time.time()])[0])
    for name, rate_hz in (("meter", 10), ("scanner", 4), ("lines", 10)):
        ri = seen[name]["signals"][0]
        assert (ri["unit"], ri["value"]) == ("uRIU", pytest.approx(baseline, abs=0.1))
        assert ri["rate_hz"] == pytest.approx(rate_hz, rel=0.1)
    for name in ("scanner", "oven"):
        oven = seen[name]["signals"][-1]
        assert (oven["unit"], oven["value"]) == ("°C", pytest.approx(35, abs=0.3))
    assert not any(device.forbidden for device in devices)


def test_faulty_links_say_what_to_mend(tmp_path, feed, plug):
    garbling, unplugged = plug(LineDetector(feed)), plug(Meter(feed), SERIAL)
    unplugged.drop()
    config = station(
        tmp_path,
        unplugged=(unplugged.resource, f'{METER}mode = "polled"\n'),
        fast=(plug(LineDetector(feed, rate_hz=10)).resource, LINES.replace("= 10", "= 5")),
        garbled=(garbling.resource, LINES),
        scale=(plug(ModbusSensor(feed, framing="tcp")).resource, MODBUS.replace("0.1", "1.0")),
        slow=(plug(Sts(feed)).resource, STS.replace("= 2", "= 20")),
    )
    stop = threading.Event()

    def garble():
        while not stop.wait(0.5):
            garbling.garble()

    (garbler := threading.Thread(target=garble)).start()
    try:
        done = doctor(config, "--json", "--seconds", 2)
    finally:
        stop.set()
        garbler.join()
    seen = links(done)
    assert done.status == 1
    assert "Check that the instrument is on" in said(seen["unplugged"])
    assert ("serial port" in said(seen["unplugged"])) == (SERIAL == "pty")
    assert "rate_hz is 5" in said(seen["fast"])
    assert "readings were lost" in said(seen["garbled"])
    assert "which no column has" in said(seen["scale"])
    assert "no dark spectrum" in said(seen["slow"])
    assert "a second, not 20" in said(seen["slow"])


@pytest.mark.parametrize(
    ("resource", "missing"),
    [
        ("COM7", "COM7"),
        ("ASRL7::INSTR", "COM7"),
        ("com3", None),
        ("ASRL12::INSTR", None),
        (r"\\.\COM12", None),
        ("socket://127.0.0.1:4001", None),
        ("TCPIP0::127.0.0.1::5025::SOCKET", None),
    ],
)
def test_a_port_that_is_not_listed_says_which_are(resource, missing):
    words = absence(resource, [SerialPort("COM3", ""), SerialPort("COM12", "USB Serial Port")])
    expected = missing and f"{missing} is not among this computer's serial ports, which are COM3, COM12"
    assert (words and words.partition(". ")[0]) == expected


def test_a_spectrometer_is_tried_with_its_stored_spectra_and_leaves_them_alone(tmp_path, feed, plug):
    config = station(tmp_path, DAD=(plug(sts := Sts(feed)).resource, STS.replace("= 100", "= 50")))
    settings = load_station(config)
    stored = folder_of(settings, settings.instruments[1])
    sts.lamp_on = False
    assert "little or no light" in doctor(config).words
    assert not stored.exists()
    driver = driver_for(settings.instruments[1].detectors[0], time.time, stored)
    try:
        driver.open()
        driver.take("dark")
        sts.lamp_on = True
        driver.take("reference")
    finally:
        driver.close()
    before = contents(stored)
    done = doctor(config)
    assert done.status == 0, done.out
    assert "Spectra come" in done.words
    assert (len(before), contents(stored)) == (2, before)


def test_beside_a_service_it_opens_nothing_and_shows_what_the_service_sees(tmp_path, feed, plug):
    meter, oven = Meter(feed), plug(ModbusSensor(feed, framing="tcp"))
    oven.drop()
    undarkened = (plug(Sts(feed)).resource, STS)
    config = station(tmp_path, A=(plug(meter).resource, TRIGGERED), B=(oven.resource, MODBUS), C=undarkened)

    def states():
        return [link["state"] for name in "AB" for link in status_of(store, name)["links"]]

    # In this process, the service's log would get into the doctor's output.
    with Running(config), Store.open(load_station(config)) as store:
        until(lambda: states() == ["up", "down"] and store.count_alerts("C", open_only=True))
        meter.received.clear()
        done, refused = doctor(config, "--json"), doctor(config, "--record", tmp_path / "bytes.txt")
        assert not [each for each in list(meter.received) if "IDN" in str(each) or "ABOR" in str(each)]
    assert done.status == 1
    assert "The service is reading it" in said(links(done)["A"], "facts")
    assert "The service cannot read it" in said(links(done)["B"])
    assert "no dark spectrum" in said(links(done)["C"])
    assert (refused.status, "wipe the run in progress" in refused.err) == (2, True)
    assert not (tmp_path / "bytes.txt").exists()


def test_no_service_can_start_while_links_are_tried(tmp_path, feed, plug):
    config = station(tmp_path, A=(plug(meter := Meter(feed)).resource, TRIGGERED))
    command = [sys.executable, "-m", "eluwatch.daemon", "doctor", "-c", str(config), "--seconds", "2"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        until(lambda: meter.received)
        with pytest.raises(SettingsError, match="already running"), sole_use_of(tmp_path / "data"):
            pass
    assert process.returncode == 0


def test_each_target_gets_one_test_message_and_no_password_is_shown(tmp_path):
    with MailServer("right-s3cret") as mail, WebhookServer() as hook:
        config = write_station(tmp_path, notify=[mail.url, hook.url, mail.url_with(password="wrong-s3cret")])
        quiet = doctor(config, "--no-send", "--json")
        assert (quiet.status, mail.offered, hook.offered) == (0, [], [])
        assert {each["state"] for each in found(quiet, "notify")} == {"untried"}
        done = doctor(config)
        assert mail.titles == hook.titles == ["eluwatch: test message, not an alert"]
    assert done.status == 1
    assert "check the user name and password" in done.words
    assert "[[notify]] number 3" in done.words
    unusable = doctor(write_station(tmp_path, notify=["nonsense://lab:s3cret@127.0.0.1"]), "--no-send")
    assert unusable.status == 2
    assert "s3cret" not in quiet.words + done.words + unusable.words


def recorded(path, link, direction):
    rows = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
    return b"".join(bytes.fromhex(row[21:68]) for row in rows if row.split()[1:3] == [str(link), direction])


def test_a_recording_goes_on_through_lines_that_make_no_sense(tmp_path):
    burst, file = b"RI=\xb5 12;T=35\x1b\r\n" * 15, tmp_path / "bytes.txt"
    with wired(SERIAL, lambda request: burst if request == b"s" else None) as wire, WebhookServer() as hook:
        config = station(tmp_path, A=(wire.resource, LINES))
        config.write_text(config.read_text() + f'[[notify]]\nurl = "{hook.url}"\n')
        done = doctor(config, "--record", file, "--seconds", 2, "--no-send")
    text = file.read_text(encoding="utf-8")
    assert (done.status, "set pattern" in done.words) == (1, True)
    assert recorded(file, 1, "sent").startswith(b"shsh")
    assert recorded(file, 1, "received").startswith(burst * 2)
    for words in ("# eluwatch ", "Python", '"preset":"schambeck"', "RI=. 12;T=35...", "failed: "):
        assert words in text
    assert "hook" not in text
    again = doctor(config, "--record", file)
    assert (again.status, "exists already" in again.err, file.read_text(encoding="utf-8")) == (2, True, text)
    for place in ("exports/bytes.txt", "nowhere/bytes.txt"):
        assert doctor(config, "--record", tmp_path / place).status == 2
        assert not (tmp_path / place).exists()


def test_a_recording_is_bounded_and_a_busy_link_leaves_room_for_a_quiet_one(
    tmp_path, feed, plug, monkeypatch
):
    monkeypatch.setattr(doctor_recording, "MOST_BYTES", 40_000)
    config = station(
        tmp_path, A=(plug(Sts(feed)).resource, STS), B=(plug(LineDetector(feed)).resource, LINES)
    )
    done = doctor(config, "--record", file := tmp_path / "bytes.txt")
    assert file.stat().st_size <= 40_000
    assert done.words.count("fit in the file") == 1
    assert recorded(file, 2, "sent") == b"sh"


def test_an_inject_contact_that_closes_during_the_trial_is_counted(tmp_path, feed, plug):
    config = station(tmp_path, A=(plug(meter := Meter(feed)).resource, TRIGGERED))
    injection = Exporter(tmp_path).hplc.inject("Std 1").injection

    def inject():
        until(lambda: any("DATA:POIN" in str(each) for each in list(meter.received)))
        feed.inject(injection)

    (analyst := threading.Thread(target=inject)).start()
    done = doctor(config, "--seconds", 2)
    analyst.join()
    assert (done.status, "The inject signal came 1 time." in done.words) == (0, True)
    assert "Hz (set: 10)" in done.words
