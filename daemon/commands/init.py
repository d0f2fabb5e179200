"""`eluwatch init`: write a first station file, or a first method."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from eluwatch.daemon.commands import refuse


def init(
    context: typer.Context,
    standard: Annotated[
        Path | None,
        typer.Option("--from", metavar="STANDARD_FILE", help="Draft a method from this good injection."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Instead of station.toml or method.toml."),
    ] = None,
    folder: Annotated[
        str, typer.Option(metavar="PATH", help="The export folder that the station file is to watch.")
    ] = "exports",
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel to draft the method on.")
    ] = None,
    mail_to: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="Send alerts to this address. Can be repeated."),
    ] = None,
    mail_server: Annotated[
        str | None, typer.Option(metavar="NAME[:PORT]", help="The mail server that is to send them.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented station file; with --from, a method with peaks and limits."""
    if standard:
        standard = Path(_whole("--from", str(standard), context.args))
    elif folder != "exports":
        folder = _whole("--folder", folder, context.args)
    elif context.args:
        path = " ".join(context.args)
        refuse(
            f'To watch an export folder:  eluwatch init --folder "{path}"\n'
            f'To draft a method from a standard:  eluwatch init --from "{path}"'
        )
    if standard and (mail_to or mail_server):
        refuse("--mail-to and --mail-server are for the station file. Give them with --folder, not --from.")
    url = _mail_url(mail_server, mail_to or [])
    output = output or Path("method.toml" if standard else "station.toml")
    if output.exists() and not force:
        refuse(
            f"{output} exists already, and is unchanged. Open it in Notepad to change it, or choose another "
            "name with --output. --force starts afresh, and loses what you have written in it."
        )
    text, told = _method(standard, channel, output) if standard else _station(folder, url, output)
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        refuse(f'"{output.absolute()}" could not be written: {error.strerror}. Go to a folder of your own.')
    print(told)
    if standard and folder != "exports":
        print("--folder was not used: the station file is a step of its own, without --from.")


def _whole(option: str, first: str, rest: list[str]) -> str:
    """The option's path, with the words that fell off it for want of quotes."""
    from eluwatch.config.typed_paths import exists, unquoted

    path = unquoted(" ".join([first, *rest]))
    if rest and not exists(path):
        refuse(f'Give {option} one path, in quotes if it has spaces: {option} "{path}"')
    return path


def _mail_url(server: str | None, written: list[str]) -> str | None:
    from eluwatch.config.template import mail_url

    if not server and not written:
        return None
    addresses = re.findall(r"[^\s,;]+", " ".join(written))
    if not server or not addresses:
        refuse("Give both --mail-to and --mail-server. IT can tell you the name of the mail server.")
    if not re.fullmatch(r"[\w.-]+(:[0-9]{1,5})?", server):
        refuse("--mail-server takes the server's name, like mail.example.com or mail.example.com:25.")
    if not all(re.fullmatch(r"[^@<>]+@[\w-]+(\.[\w-]+)+", address) for address in addresses):
        refuse("--mail-to takes an e-mail address, like analyst@example.com.")
    return mail_url(server, addresses, sender=addresses[0])


def _station(folder: str, url: str | None, output: Path) -> tuple[str, str]:
    from eluwatch.config.template import station_template

    method = "method.toml" if output.with_name("method.toml").exists() else "general"
    if folder == "exports":
        lines = [f'Wrote {output}. Open it, and put your export folder in place of "exports".']
    else:
        # In the file, a relative path would start somewhere else.
        folder = os.path.abspath(folder)  # noqa: PTH100  A mapped drive or a link stays as it was typed.
        lines = [f'Wrote {output}, which watches "{folder}".', *_doubts(Path(folder), output)]
    if method == "general":
        lines.append('Its method, "general", sets no limits. `eluwatch init --from FILE` drafts your own.')
    else:
        lines.append(f"Injections are judged by {method}.")
    if not url:
        lines.append("Nobody is told of alerts yet. Open it, and fill in [[notify]] near its end.")
    config = "" if output == Path("station.toml") else f' --config "{output}"'
    lines += ["Then try the mail, and start the service:", f"  eluwatch notify test{config}"]
    return station_template(folder, method, url), "\n".join([*lines, f"  eluwatch run{config}"])


def _doubts(folder: Path, output: Path) -> list[str]:
    """The folder need not be there yet, since a share can be away. An export in its place is refused."""
    from eluwatch.config.typed_paths import exists, hint_for

    if not exists(folder):
        hint = hint_for(folder) or "If it is mistyped, correct folders in the file."
        return [f"Mind this: that folder is not there, so nothing would be checked. {hint}"]
    if not folder.is_dir() or folder.suffix.lower() == ".d":
        refuse(f'"{folder}" is a single export. Name its folder:\n  eluwatch init --folder "{folder.parent}"')
    if output.resolve().is_relative_to(folder.resolve()):
        return [
            "Mind this: eluwatch will not start, since it would keep its results among the exports. Move "
            f"{output.name}, with your method, to a folder of their own, and go there with cd."
        ]
    return []


def _method(standard: Path, channel_name: str | None, output: Path) -> tuple[str, str]:
    from eluwatch.config import load_method
    from eluwatch.config.typed_paths import hint_for
    from eluwatch.daemon.display.terminal import count, printable
    from eluwatch.daemon.draft import best_channel, draft_method, main_peaks
    from eluwatch.drivers import ReadError, read
    from eluwatch.processing import check

    try:
        injection = read(standard)[0]
    except ReadError as error:
        if os.path.isdir(standard) and standard.suffix.lower() != ".d":  # noqa: PTH112  It never raises.
            refuse(
                f'"{standard}" is a folder. Name one good injection of a standard in it. This lists them:\n'
                f'  eluwatch check "{standard}"'
            )
        refuse(f"{error} {hint_for(standard)}".strip())
    result = check(injection, load_method("general"))
    if fault := next(
        (c for c in result.checks if c.verdict in ("fail", "inconclusive") and not c.pending), None
    ):
        refuse(printable(f"{standard}: {fault.message} Choose a good injection of a standard."))
    channel = result.channel(channel_name) if channel_name else best_channel(result)
    if channel is None and channel_name:
        names = ", ".join(channel.name for channel in result.channels)
        refuse(printable(f"{standard} has no channel called {channel_name}. It has {names}."))
    if channel is None or not main_peaks(channel):
        refuse(f"{standard} has no sound peak well above the noise. Choose a good injection of a standard.")
    times = ", ".join(f"{peak.retention_min:.2f}" for peak in main_peaks(channel))
    found = printable(f"{count(len(main_peaks(channel)), 'peak')} of {channel.name}, at {times} min")
    doubts = "".join(f"Mind this: {printable(c.message)}\n" for c in result.checks if c.verdict == "warn")
    onward = f'For the service, set method = "{output.name}" in the station file.'
    if output == Path("method.toml") and not Path("station.toml").exists():
        onward = f'Then have the service use it:\n  eluwatch init --folder "{standard.absolute().parent}"'
    told = (
        f"Wrote {output} with {found}.\n{doubts}"
        "Open it, name the peaks, and put in the limits of your procedure. Then try it:\n"
        f'  eluwatch check "{standard}" --method "{output}"\n{onward}'
    )
    return draft_method(injection, result, channel), told
