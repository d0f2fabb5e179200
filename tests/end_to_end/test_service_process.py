"""`eluwatch run` as its own process, with real files, a real mail server and a real webhook."""

import re
import shutil
import signal
import socket
import subprocess
import time
from datetime import datetime

import pytest

from support.servers import MailServer, WebhookServer
from support.service import TAILING, Exporter, Running, command, get, until, write_station

# In this series the peak's symmetry is about 1.3 in nine standards, and 1.4 in STD1-2.
ONE_STANDARD_MISSES = """
[[peaks]]
name = "first sugar"
retention_min = 8.93
limits = { symmetry = "0.8 to 1.35" }
"""


def acquired(path):
    """From the file's own text, which in this laboratory has the day first."""
    stamp = re.search(r"^Acquired\W(.+?)\s*$", path.read_text(encoding="latin-1"), re.MULTILINE)[1]
    return datetime.strptime(stamp, "%d/%m/%Y %H:%M:%S").astimezone()


@pytest.mark.parametrize("order", [lambda path: path.name, acquired], ids=["by name", "by acquisition"])
def test_a_real_series_is_recorded_whole_and_its_one_bad_standard_is_one_notification(
    corpus, tmp_path, order
):
    files = sorted((corpus / "shimadzu-ascii" / "tolonen-ri-series").rglob("*.txt"), key=order)
    assert len(files) == 92
    with WebhookServer() as hook, MailServer() as mail:
        config = write_station(tmp_path, method=ONE_STANDARD_MISSES, notify=[hook.url, mail.url])
        with Running(config) as service:
            for count, file in enumerate(files, 1):
                shutil.copy(file, tmp_path / "exports")
                if count == 1:  # Alone, with no neighbour to explain its date.
                    service.injections(1)
                time.sleep(0.02)
            recorded = service.injections(92)
            service.await_delivery()
    newest_first = sorted(files, key=acquired, reverse=True)
    assert [each["source"] for each in recorded] == [str(tmp_path / "exports" / f.name) for f in newest_first]
    assert [datetime.fromisoformat(each["acquired"]) for each in recorded] == list(
        map(acquired, newest_first)
    )
    for server in (hook, mail):
        [message] = server.messages
        assert "symmetry" in message.title
        assert "STD1-2.txt" in message.body


def test_nothing_is_lost_or_repeated_over_a_dead_mail_server_a_kill_and_restarts(tmp_path):
    with MailServer() as mail:
        config, exporter = write_station(tmp_path, notify=[mail.url]), Exporter(tmp_path)
        exporter.export("STD 1", **TAILING)  # Before the first start.
        exporter.export("STD 2")
        mail.stop()
        with Running(config) as service:
            exporter.export("STD 3", **TAILING)
            until(lambda: "Notification not delivered" in service.output)
            service.kill()
        exporter.export("STD 4")
        exporter.export("STD 5", **TAILING)
        with Running(config) as service:
            service.injections(5)
            until(lambda: "Notification not delivered" in service.output)
            mail.start()
            mail.wait_for(2)
            service.await_delivery()
            assert [each["sample"] for each in service.injections()] == [f"STD {n}" for n in (5, 4, 3, 2, 1)]
            assert service.stop(signal.SIGINT) == 0
    assert [re.search(r"STD \d", title)[0] for title in mail.titles] == ["STD 3", "STD 5"]


def test_stopping_in_a_backlog_loses_and_repeats_nothing(tmp_path):
    config, exporter = write_station(tmp_path), Exporter(tmp_path)
    for number in range(25):
        exporter.export(f"Batch {number}")
    with Running(config) as service:
        service.injections(1)
    with Running(config) as service:
        recorded = service.injections(25)
    assert [(each["id"], each["sample"]) for each in recorded[::-1]] == [
        (n + 1, f"Batch {n}") for n in range(25)
    ]


def test_bad_input_is_named_and_the_service_goes_on(tmp_path):
    with WebhookServer() as hook:
        config = write_station(tmp_path, notify=[hook.url], settings="incomplete_after_s = 1")
        exporter = Exporter(tmp_path)
        content = exporter.content("STD 1")
        with Running(config) as service:
            (exporter.folder / "empty.txt").touch()
            (exporter.folder / "cut.txt").write_bytes(content[: len(content) // 3])
            (exporter.folder / "notes.txt").write_text("Order more vials.\n")
            (exporter.folder / "photo.jpg").write_bytes(bytes(range(256)))
            cut, empty = sorted(message.body for message in hook.wait_for(2))
            assert re.search(r"cut\.txt.*cut short", cut)
            assert re.search(r"empty\.txt.*is empty", empty)

            shutil.rmtree(exporter.folder)
            assert "cannot be reached" in hook.wait_for(3)[2].title
            exporter.folder.mkdir()
            (exporter.folder / "cut.txt").write_bytes(content)
            assert [each["sample"] for each in service.injections(1)] == ["STD 1"]
            until(lambda: all(alert["state"] == "cleared" for alert in service.alerts()))
    assert len(hook.messages) == 3


def test_slow_writers_give_one_result_each(tmp_path):
    config, exporter = write_station(tmp_path), Exporter(tmp_path)
    with Running(config) as service:
        content = exporter.content("STD 1")
        cut = content.rindex(b"\n[") + 1  # What comes before the last section reads as a whole export.
        with (exporter.folder / "kept open.txt").open("wb", buffering=0) as stream:
            stream.write(content[:cut])
            until(lambda: "still has it open" in service.output)
            stream.write(content[cut:])
        service.injections(1)

        content = exporter.content("STD 2")
        cut = content.rindex(b"\n[") + 1
        (exporter.folder / "reopened.txt").write_bytes(content[:cut])
        until(lambda: "more may be coming" in service.output)
        with (exporter.folder / "reopened.txt").open("ab") as stream:
            stream.write(content[cut:])
        recorded = service.injections(2)
        assert service.alerts() == []
    assert [each["sample"] for each in recorded] == ["STD 2", "STD 1"]
    assert all(each["column_temperature_c"] and each["pressure_bar"] for each in recorded)


def refusal(config):
    done = subprocess.run(command(config), capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    return done.stderr


def test_a_second_service_on_the_same_data_is_refused(tmp_path):
    config = write_station(tmp_path)
    with Running(config) as first:
        assert "already running" in refusal(config)
        assert get(f"{first.url}/healthz")[0] == 200


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert f"Port {port} is" in refusal(write_station(tmp_path, port=port))


def test_an_unusable_notify_url_is_refused_without_its_password(tmp_path):
    said = refusal(write_station(tmp_path, notify=["maillto://lab:secret@127.0.0.1"]))
    assert "notify" in said
    assert "secret" not in said


def test_a_misspelt_setting_is_refused(tmp_path):
    assert "Did you mean rescan_s?" in refusal(write_station(tmp_path, settings="rescan = 5"))
