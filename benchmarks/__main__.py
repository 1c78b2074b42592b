"""Runs the benchmarks: ./run python benchmarks [NAME ...]"""

import argparse
import importlib
import sys
from pathlib import Path

from gnuradio.arraysync import _kernels
from gnuradio.arraysync.blas import single_threaded_blas
from harness import fft_unit_seconds

NAMES = sorted(path.stem[len("bench_") :] for path in Path(__file__).parent.glob("bench_*.py"))


def main() -> int:
    parser = argparse.ArgumentParser(prog="benchmarks", description="Measure speed and memory.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    print(
        f"{_kernels.instruction_set()}; one FFT unit is {fft_unit_seconds() * 1e9:.2f} ns a sample"
    )
    missed = 0
    for name in names:
        print(f"\n{name}\n\n| work | measured | target |\n|---|---|---|")
        with single_threaded_blas():
            for figure in importlib.import_module(f"bench_{name}").measure():
                limits = (("≤", figure.at_most), ("≥", figure.at_least))
                target = " ".join(
                    f"{sign} {value:g}" for sign, value in limits if value is not None
                )
                value = f"{figure.value:.3g}" if figure.value < 100 else f"{figure.value:.0f}"
                verdict = "" if figure.met else " (missed)"
                print(f"| {figure.work} | {value} {figure.unit} | {target}{verdict} |", flush=True)
                missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
