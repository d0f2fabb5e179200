"""Writing settings: the station file that a new user starts from."""

import re
from collections.abc import Iterable, Sequence
from urllib.parse import quote

EXAMPLE_SERVER = "mail.example.com"

_STATION = """\
# The station: which folders eluwatch watches, and whom it tells.
# A line that starts with # is a comment. Remove the # to use the setting.
# Relative paths start at this file. Put a Windows path in single quotes: 'D:\\Exports'.

# Where results are kept. Use a local disk, outside the watched folders.
data_dir = "data"
# When the daily summary is written.
# summary_at = "07:00"

[web]
port = 8750

# One [[instruments]] table for each chromatograph.
[[instruments]]
name = "HPLC-1"
# The folders that the data system exports to. eluwatch only reads them.
folders = [{folder}]
# A built-in method or a method file. "general" measures every peak and sets no limits.
method = {method}
# For dates such as 03/04/2026: "day-first" or "month-first".
# date_order = "day-first"
# The time zone of the instrument's PC, if it is not this computer's.
# time_zone = "Europe/Berlin"
# When to alert that a running sequence has gone silent: "always", "unfinished" or "never".
# silence = "unfinished"
# Remind when samples run on a calibration or suitability test that is older. 0 switches it off.
# remind_calibration_days = 90
# remind_suitability_days = 7

# One [[notify]] table for each place that alerts go to. Without one, alerts are only recorded.
{notify}
# Also send a message when an alert clears.
# cleared = true
# Also send the daily summary.
# summary = true
# Only some of the alerts. Severities are "notice", "warning" and "critical".
# instruments = ["HPLC-1"]
# kinds = ["suitability", "calibration", "mass", "purity"]
# least_severity = "warning"
# All but critical alerts wait until these hours are over.
# quiet_hours = "22:00 to 06:00"
# For a second [[notify]], such as a supervisor's: only alerts that nobody has acknowledged in time.
# escalate_after_min = 30
# `eluwatch notify test` tries each target, and says what it gets.
"""


def mail_url(server: str, addresses: Sequence[str], sender: str) -> str:
    """For a mail server that asks for no password. `server` may end in a port."""
    to = ",".join(quote(address, safe="@") for address in addresses)
    return f"mailto://{server}{':25' * (':' not in server)}?from={quote(sender, safe='@')}&to={to}"


EXAMPLE_URL = mail_url(EXAMPLE_SERVER, ["analyst@example.com"], "hplc@example.com")
_NO_TARGET = f"""\
# For e-mail, remove the # from BOTH of the next lines. Put in your mail server, the sender and your address.
# [[notify]]
# url = "{EXAMPLE_URL}\""""


def slip_in(url: str) -> str:
    """What goes wrong when the station file's example is first filled in."""
    if "://" not in url and "@" in url:
        return f'needs the mail server as well as the address. Write it like "{EXAMPLE_URL}".'
    if re.match(rf"mailtos?://{re.escape(EXAMPLE_SERVER)}(?![^:/?])", url, re.IGNORECASE):
        return f"still names the example's server, {EXAMPLE_SERVER}. Put in yours; IT can tell you its name."
    return ""


def slips_in(urls: Iterable[str]) -> list[str]:
    slips = enumerate(map(slip_in, urls), start=1)
    return [f"The url of [[notify]] number {number} {slip}" for number, slip in slips if slip]


def toml_string(text: str) -> str:
    """`text` as a TOML value. A Windows path gets single quotes, so that it reads as it was typed."""
    if "\\" in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    if 0xD800 <= ord(character) <= 0xDFFF:
        return "\ufffd"  # A byte of a file name that was not Unicode; TOML cannot hold it.
    return character if character.isprintable() else f"\\U{ord(character):08X}"


def station_template(folder: str = "exports", method: str = "general", url: str | None = None) -> str:
    """A commented station file that watches `folder` with `method`, and notifies `url`."""
    notify = f"[[notify]]\nurl = {toml_string(url)}" if url else _NO_TARGET
    return _STATION.format(folder=toml_string(folder), method=toml_string(method), notify=notify)
