"""What ten times the points, wavelengths or history costs, in time and in memory.

    python benchmarks/growth.py [--corpus FOLDER]

Real runs are repeated end to end, or interpolated and given new noise. Each size is checked in a process of
its own, so that memory is the most that was resident, with the run itself, above what the process held
before it loaded the run. Linux only. Exits with 1 if a figure misses its target.
"""

import argparse
import os
import pickle
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from _common import add_corpus_option, megabytes, show
from scipy.interpolate import make_interp_spline

from eluwatch.config import load_method
from eluwatch.daemon.pipeline import Pipeline, signal_bytes
from eluwatch.drivers import read
from eluwatch.processing import Injection, Spectra, check

DAD_RUN = "agilent-dad-csv/mocca2/benzaldehyde/ba_1.D"
RI_SERIES = "shimadzu-ascii/tolonen-ri-series"
MOST_TIME, MOST_MEMORY = 12.0, 5.0


def _repeated(time_min: np.ndarray, values: np.ndarray, times: int) -> tuple[np.ndarray, np.ndarray]:
    """End to end, with the line from the first value to the last taken off, so that no joint is a step."""
    level = values - np.linspace(values[0], values[-1], len(values))
    step = (time_min[-1] - time_min[0]) / (len(time_min) - 1)
    return time_min[0] + step * np.arange(times * len(time_min)), np.concatenate([level] * times)


def _finer(axis: np.ndarray, values: np.ndarray, times: int, along: int = 0) -> tuple[np.ndarray, np.ndarray]:
    noise = np.median(np.abs(np.diff(values, 2, axis=0))) / 1.65 or np.abs(values).max() * 1e-5
    fine = np.linspace(axis[0], axis[-1], times * len(axis))
    smooth = make_interp_spline(axis, values, axis=along)(fine)
    return fine, smooth + np.random.default_rng(1).normal(0, noise, smooth.shape)


def channel(run: Injection, change, times: int) -> Injection:
    trace = next(each for each in run.traces if each.detector == "ri")
    time_min, values = change(trace.time_min, trace.values, times)
    return Injection(run.source, traces=(replace(trace, time_min=time_min, values=values),))


def spectra(run: Injection, change, times: int) -> Injection:
    time_min, values = change(run.spectra.time_min, run.spectra.absorbance_mau, times)
    return Injection(run.source, spectra=Spectra(time_min, run.spectra.wavelength_nm, values))


def wavelengths(run: Injection, times: int) -> Injection:
    wavelength_nm, values = _finer(run.spectra.wavelength_nm, run.spectra.absorbance_mau, times, along=1)
    return Injection(run.source, spectra=Spectra(run.spectra.time_min, wavelength_nm, values))


def _measure(small: Path, saved: Path) -> tuple[float, float]:
    method = load_method("general")
    check(pickle.loads(small.read_bytes()), method)  # Whatever is imported on first use.
    Path("/proc/self/clear_refs").write_text("5")
    idle_mb, times = megabytes(os.getpid()), []
    with saved.open("rb") as file:
        injection = pickle.load(file)
    for _ in range(3):
        started = time.process_time()
        check(injection, method)
        times.append(time.process_time() - started)
    return min(times), megabytes(os.getpid(), "VmHWM") - idle_mb


def cost(injection: Injection, warm_up: Injection) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        files = [Path(scratch) / name for name in ("small", "saved")]
        for file, each in zip(files, (warm_up, injection), strict=True):
            with file.open("wb") as stream:
                pickle.dump(each, stream, protocol=5)
        return pool.submit(_measure, *files).result()


def tenfold(name: str, small: Injection, large: Injection, warm_up: Injection) -> bool:
    (before_s, _), (after_s, memory_mb) = cost(small, warm_up), cost(large, warm_up)
    array_mb = signal_bytes(large) / 1e6
    return show(
        f"{name}: {1000 * before_s:.0f} to {1000 * after_s:.0f} ms, {after_s / before_s:.1f} times; "
        f"{memory_mb:.1f} MB for an array of {array_mb:.1f} MB, {memory_mb / array_mb:.1f} times",
        after_s <= MOST_TIME * before_s and memory_mb <= MOST_MEMORY * array_mb,
    )


def history_s(runs: list[Injection], count: int, *, one_sequence: bool) -> float:
    pipeline = Pipeline("RI", load_method("general"), one_sequence=one_sequence)
    started = time.process_time()
    for number in range(count):
        when = runs[0].acquired + timedelta(minutes=30 * number)
        pipeline.commit(pipeline.process(replace(runs[number % len(runs)], acquired=when, sequence="one")))
    return time.process_time() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_corpus_option(parser)
    corpus = parser.parse_args().corpus
    if not (corpus / DAD_RUN).exists():
        sys.exit(f"There are no real files in {corpus}. Give --corpus.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command sets it.
    series = [read(file)[0] for file in sorted((corpus / RI_SERIES).rglob("*.txt"))]
    ri, (dad,) = series[len(series) // 2], read(corpus / DAD_RUN)
    cube = dad.spectra
    tiny = Spectra(cube.time_min, cube.wavelength_nm[::20], cube.absorbance_mau[:, ::20])
    warm_up = Injection(dad.source, spectra=tiny)

    print(f"Targets: {MOST_TIME:g} times the time, and {MOST_MEMORY:g} times the array in memory.")
    met = []
    for what, change in (("length", _repeated), ("rate", _finer)):
        for low in (1, 10):
            sizes = (channel(ri, change, times) for times in (low, 10 * low))
            met.append(tenfold(f"RI, {low} to {10 * low} times the {what}", *sizes, warm_up))
        sizes = (spectra(dad, change, times) for times in (1, 10))
        met.append(tenfold(f"Spectra, ten times the {what}", *sizes, warm_up))
    met.append(
        tenfold("Spectra, ten times the wavelengths", *(wavelengths(dad, n) for n in (1, 10)), warm_up)
    )
    for who, one_sequence in (("`check`", True), ("the service", False)):
        short_s, long_s = (history_s(series, n * len(series), one_sequence=one_sequence) for n in (1, 10))
        sentence = f"One sequence of {len(series)} and of {10 * len(series)} runs, as in {who}"
        times = f"{short_s:.1f} to {long_s:.1f} s, {long_s / short_s:.1f} times"
        met.append(show(f"{sentence}: {times}", long_s <= MOST_TIME * short_s))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
