"""`eluwatch demo`: the real service, watching virtual chromatographs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from eluwatch.daemon.commands import refuse


def demo(
    folder: Annotated[
        Path | None,
        typer.Option(
            "--dir", metavar="FOLDER", help="Keep the settings, exports and results in this folder."
        ),
    ] = None,
    stay: Annotated[
        bool | None,
        typer.Option(
            "--stay/--exit",
            help="Afterwards keep the console open until Ctrl-C, or end. In a terminal it stays.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Watch a virtual chromatograph whose sequence goes wrong. Needs no instrument and no set-up."""
    if folder and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        again = (
            f'\nTo open the console on what is there:\n  eluwatch run --config "{folder / "station.toml"}"'
        )
        was_demo = (folder / "exports" / "hplc-1").is_dir() and (folder / "station.toml").is_file()
        refuse(f"{folder} is in use already. Name a new or empty folder.{again * was_demo}")
    print("Starting the demo. It plays for a minute or two; Ctrl-C ends it.", flush=True)

    import tempfile

    from eluwatch.daemon.demo.play import play

    stay = sys.stdout.isatty() if stay is None else stay
    if folder is None:
        with tempfile.TemporaryDirectory(prefix="eluwatch-demo-", ignore_cleanup_errors=True) as scratch:
            play(Path(scratch), stay=stay)
        if not stay:
            print("To keep its console open:                eluwatch demo --stay")
        print("To keep its files and look through them: eluwatch demo --dir FOLDER")
        print("To check an export of your own:          eluwatch check FILE")
        return
    play(folder, stay=stay)
    station, exports, method = folder / "station.toml", folder / "exports" / "hplc-1", folder / "sugars.toml"
    print(f'Try these:\n  eluwatch history --config "{station}"\n  eluwatch alerts --config "{station}"')
    print(f'  eluwatch run --config "{station}"    (for the console)')
    print(f'  eluwatch calibration show --config "{station}"')
    print(f'  eluwatch purity "{folder / "exports" / "dad-1"}" --plot "{folder / "pictures"}"')
    print(f'  eluwatch check "{exports}" --method "{method}" --plot "{folder / "pictures"}"')
