"""Set up a checkout and run something in it. Standard library only; Windows and Linux.

python scripts/dev.py demo [OPTIONS]      the service, watching a virtual chromatograph
python scripts/dev.py test [PYTEST ARGS]  the tests
python scripts/dev.py lint                ruff, mypy and import-linter
python scripts/dev.py bench [NAME...]     the benchmarks
python scripts/dev.py setup               only make .venv
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / ("python.exe" if os.name == "nt" else "python")
LINKS = VENV / "links"
FOLDERS = ("config", "daemon", "drivers", "processing", "simulators")
ONE_THREAD = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
"""As the command sets it: the arrays are too small to gain from threads."""


def run(*command: str | Path, env: dict[str, str] | None = None) -> int:
    process = subprocess.Popen([str(part) for part in command], cwd=ROOT, env=env)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue  # Ctrl-C reached the child too: let it stop in its own time.


def link_folders() -> None:
    """Keep .venv/links/eluwatch/*, which type checkers and editors can follow to the source folders."""
    namespace = LINKS / "eluwatch"
    namespace.mkdir(parents=True, exist_ok=True)
    for folder in FOLDERS:
        link, target = namespace / folder, ROOT / folder
        if link.resolve() == target:
            continue
        if os.path.lexists(link):
            link.unlink()
        if sys.platform == "win32":
            import _winapi  # A junction needs no administrator; a symbolic link does.

            _winapi.CreateJunction(str(target), str(link))
        else:
            link.symlink_to(target, target_is_directory=True)


def setup() -> None:
    """Install into .venv, again only when pyproject.toml has changed or the checkout has moved."""
    stamp = VENV / "installed.sha256"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print("Installing into .venv; the first time takes a minute or two.", flush=True)
        if not PYTHON.exists():
            venv.create(VENV, with_pip=True)
        if run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", ".[dev]"):
            sys.exit("The installation failed; pip's message is above.")
        stamp.write_text(wanted)
    link_folders()


def as_root(*command: str | Path) -> int:
    quiet = ("env", "DEBIAN_FRONTEND=noninteractive", *command)
    return run(*quiet) if sys.platform == "win32" or os.geteuid() == 0 else run("sudo", *quiet)


def install(*packages: str) -> int:
    return as_root("apt-get", "-qq", "install", "-y", "--no-install-recommends", *packages)


def find_browser() -> None:
    """The console's tests need Chromium. Windows has Edge; on Debian it is installed if that is allowed."""
    names = (os.environ.get("ELUWATCH_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
    if sys.platform == "win32" or any(map(shutil.which, names)) or not shutil.which("apt-get"):
        return
    print("Installing Chromium, for the console's tests.", flush=True)
    as_root("apt-get", "-qq", "update")
    if install("chromium", "fonts-dejavu-core"):
        sys.exit("Chromium could not be installed. Install it, or name a browser in ELUWATCH_BROWSER.")


def find_postgresql() -> None:
    """The store's tests start servers of their own, so Debian is kept from making and starting one."""
    is_there = shutil.which("initdb") or any(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if sys.platform == "win32" or is_there or not shutil.which("apt-get"):
        return
    print("Installing PostgreSQL, for the store's tests.", flush=True)
    as_root("apt-get", "-qq", "update")
    wish, place = VENV / "no-cluster.conf", "/etc/postgresql-common/createcluster.d/eluwatch-tests.conf"
    wish.write_text("create_main_cluster = false\n")
    failed = as_root("install", "-D", "-m", "644", wish, place) or install("postgresql")
    as_root("rm", "-f", place)
    if failed:
        sys.exit("PostgreSQL could not be installed. Install it, and put its initdb on the PATH.")


def find_tools() -> None:
    """For the tests of the systemd unit, of a clock that steps, and of a disk that fills."""
    present = {
        "systemd": shutil.which("systemd-analyze"),
        "gcc": shutil.which("cc"),
        "libc6-dev": Path("/usr/include/time.h").exists(),
        "util-linux": shutil.which("unshare") and shutil.which("nsenter"),
    }
    missing = [package for package, is_there in present.items() if not is_there]
    if sys.platform == "win32" or not missing or not shutil.which("apt-get"):
        return
    print(f"Installing {', '.join(missing)}, for the service's tests.", flush=True)
    as_root("apt-get", "-qq", "update")
    if install(*missing):
        sys.exit(f"The packages {', '.join(missing)} could not be installed; apt's message is above.")


def test(python: Path, arguments: list[str]) -> int:
    find_browser()
    find_postgresql()
    find_tools()
    # Two more than the cores, since many tests wait.
    everything = ["-n", str((os.cpu_count() or 1) + 2), "--dist", "loadgroup"]
    return run(python, "-m", "pytest", *(arguments or everything), env=ONE_THREAD)


def lint() -> int:
    linked = {**os.environ, "PYTHONPATH": str(LINKS)}
    return max(
        run(BIN / "ruff", "check", "."),
        run(BIN / "ruff", "format", "--check", "."),
        run(BIN / "mypy", "--strict"),
        run(BIN / "lint-imports", env=linked),
    )


def bench(names: list[str]) -> int:
    every = sorted(path.stem for path in (ROOT / "benchmarks").glob("[!_]*.py"))
    if unknown := set(names) - set(every):
        sys.exit(f"No benchmark is called {', '.join(sorted(unknown))}. There are: {', '.join(every)}.")
    missed = []
    for name in names or sorted(every, key=lambda name: name != "peers"):
        print(f"\n== {name}", flush=True)
        if run(PYTHON, ROOT / "benchmarks" / f"{name}.py", env=ONE_THREAD):
            missed.append(name)
    print(f"\nMissed a target, or failed: {', '.join(missed)}." if missed else "\nNone reported a miss.")
    return int(bool(missed))


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script meets whichever Python the machine has
        sys.exit("eluwatch needs Python 3.11 or later.")
    if not arguments or arguments[0] not in ("demo", "test", "lint", "bench", "setup"):
        print(__doc__)
        return 0 if arguments[:1] in (["-h"], ["--help"]) else 2
    task, rest = arguments[0], arguments[1:]
    setup()
    if task == "demo":
        return run(BIN / "eluwatch", "demo", *rest)
    if task == "test":
        return test(PYTHON, rest)
    if task == "lint":
        return lint()
    return bench(rest) if task == "bench" else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
