"""Time skcopula beside its peers, check that the answers agree, and compare with the targets.

    pip install -e ".[bench]"
    python benchmarks/run.py                # every job
    python benchmarks/run.py pairs garch    # some of them

The exit status is 1 if answers disagree or a job cannot run, and with --strict if a target is
missed. Times vary from run to run; only a ratio within one run counts.
"""

import argparse
import os
import sys
import warnings

# Set before NumPy loads, and inherited by subprocesses: every library gets one thread.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["OPENTURNS_NUM_THREADS"] = "1"

from jobs import JOBS  # noqa: E402
from jobs.timing import Result  # noqa: E402


def show(*cells):
    print("{:44}{:>10}  {:26}{:>10}{:>9}  {:9}{}".format(*cells), flush=True)


def main():
    listing = "\n".join(f"  {name:10}{job.__doc__}" for name, job in JOBS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"jobs:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("jobs", nargs="*", metavar="job", help="by default, all")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.jobs if name not in JOBS]:
        parser.error(f"unknown job {', '.join(unknown)}; choose from {', '.join(JOBS)}")

    warnings.simplefilter("ignore")
    show("Job", "Ours", "Compared with", "", "Figure", "Target", "")
    results: list[Result] = []
    skipped = []
    for name in arguments.jobs or JOBS:
        try:
            for result in JOBS[name]():
                show(*result.cells())
                results.append(result)
        except ModuleNotFoundError as error:
            print(f"{name}: skipped. {error}: install the bench extra.")
            skipped.append(name)
    missed = sum(not result.target.is_met(result.figure) for result in results)
    wrong = sum(bool(result.disagreement) for result in results)
    print(f"\n{len(results) - missed} of {len(results)} targets met; {wrong} answer(s) disagree.")
    return int(bool(wrong or skipped or (missed and arguments.strict)))


if __name__ == "__main__":
    sys.exit(main())
