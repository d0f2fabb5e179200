"""eluwatch beside MOCCA2 and hplc-py, on the same real runs, and how fast its commands start.

    python benchmarks/peers.py [--corpus FOLDER]

Each side gets the same loaded numbers and its fastest round counts. Exits with 1 if a target is missed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from _common import add_corpus_option, show
from _environments import peers_python

from eluwatch.config import load_method
from eluwatch.drivers import read
from eluwatch.processing import Injection, check

DAD_RUN = "agilent-dad-csv/mocca2/benzaldehyde/ba_1.D"
HPLC_PY_RUN = "shimadzu-ascii/hplc-py/sample.txt"
RI_SERIES = "shimadzu-ascii/tolonen-ri-series", "shimadzu-ascii/ketter-ri"
PEER_LIMIT_S = 120
OUR_ROUNDS_S = 3.0
"""About as long as a peer's rounds take, so that both sides meet the machine's slow and fast spells."""
ELUWATCH = Path(sys.executable).with_name("eluwatch")


def ours(injection: Injection) -> tuple[float, int]:
    method, times = load_method("general"), []
    while sum(times) < OUR_ROUNDS_S:
        # New traces each round, so that nothing that an earlier round worked out is still attached to them.
        fresh = replace(
            injection,
            traces=tuple(replace(trace) for trace in injection.traces),
            spectra=injection.spectra and replace(injection.spectra),
        )
        started = time.perf_counter()
        result = check(fresh, method)
        times.append(time.perf_counter() - started)
    return min(times), len(result.channels[-1].peaks)


def theirs(python: Path, peer: str, rounds: int, **arrays: np.ndarray) -> tuple[float, int] | str:
    """The time and the number of peaks, or why there are none."""
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(saved := Path(scratch) / "run.npz", **arrays)
        command = [python, Path(__file__).with_name("_peer_timing.py"), peer, saved, str(rounds)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=PEER_LIMIT_S)
        except subprocess.TimeoutExpired:
            return f"no answer in {PEER_LIMIT_S} s"
    if done.returncode:
        return done.stderr.strip().rpartition("\n")[2][:100]
    answer = json.loads(done.stdout.splitlines()[-1])
    return min(answer["seconds"]), answer["peaks"]


def compare(name: str, injection: Injection, peer: str, other: tuple[float, int] | str) -> float | None:
    seconds, peaks = ours(injection)
    line = f"  {name}: eluwatch {1000 * seconds:.1f} ms, {peaks} peaks; {peer} "
    if isinstance(other, str):
        print(f"{line}failed: {other}", flush=True)
        return None
    print(f"{line}{1000 * other[0]:.0f} ms, {other[1]} peaks; {other[0] / seconds:.0f} times", flush=True)
    return other[0] / seconds


def spectra(corpus: Path, python: Path) -> bool:
    print("A diode-array run to peaks and purity. MOCCA2 also deconvolves, which eluwatch does not.")
    (run,) = read(corpus / DAD_RUN)
    cube = run.spectra
    arrays = {key: getattr(cube, key) for key in ("time_min", "wavelength_nm", "absorbance_mau")}
    name = "{}, {} x {}".format(Path(DAD_RUN).name, *cube.absorbance_mau.shape)
    ratio = compare(name, run, "MOCCA2", theirs(python, "mocca2", 5, **arrays))
    return show("Target 10 times, and the aim is 50", ratio is not None and ratio >= 10)


def one_channel(corpus: Path, python: Path) -> bool:
    print("One channel to peaks. hplc-py also fits a skew-normal curve to each, which eluwatch does not.")
    files = [corpus / HPLC_PY_RUN]
    for series in RI_SERIES:
        every = sorted((corpus / series).rglob("*.txt"))
        files += every[:: len(every) // 4][:4]
    ratios = []
    for file in files:
        run = read(file)[0]
        trace = next((each for each in run.traces if each.detector == "ri"), run.traces[0])
        other = theirs(python, "hplc-py", 5, time_min=trace.time_min, values=trace.values)
        name = f"{file.name}, {len(trace.values)} points"
        if ratio := compare(name, replace(run, traces=(trace,)), "hplc-py", other):
            ratios.append(ratio)
    if not ratios:
        return show("hplc-py finished no run", False)
    return show(
        f"Of {len(ratios)} runs: least {min(ratios):.0f} times, median {statistics.median(ratios):.0f}. "
        "Target 20 times for each",
        min(ratios) >= 20,
    )


def command_s(*command: object) -> float:
    times = []
    for _ in range(7):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), capture_output=True, check=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def starting(corpus: Path, python: Path) -> bool:
    print("Whole commands, the median of seven.")
    seconds = command_s(ELUWATCH, "--help")
    met = [show(f"  eluwatch --help: {seconds:.2f} s. Target 0.3 s", seconds <= 0.3)]
    importing = command_s(python, "-c", "import mocca2")
    for file in (HPLC_PY_RUN, DAD_RUN):
        seconds = command_s(ELUWATCH, "check", corpus / file)
        sentence = f"  eluwatch check {Path(file).name}: {seconds:.2f} s; importing MOCCA2: {importing:.2f} s"
        met.append(show(sentence, seconds < importing))
    return all(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_corpus_option(parser)
    corpus = parser.parse_args().corpus
    if not (corpus / DAD_RUN).exists():
        sys.exit(f"There are no real files in {corpus}. Give --corpus.")
    if (python := peers_python()) is None:
        return 1
    return 0 if all([part(corpus, python) for part in (spectra, one_channel, starting)]) else 1  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
