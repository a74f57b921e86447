"""Time skcopula beside its peers, check that the answers agree, and compare with the targets.

    pip install -e ".[bench]"
    python benchmarks/run.py                         # every job, in about an hour
    python benchmarks/run.py pairs garch             # some of them
    python benchmarks/run.py growth --only ranks     # the lines whose title has this text
    python benchmarks/run.py --write                 # every job, into docs/performance.md

The report is a Markdown table. The exit status is 1 if answers disagree or a job cannot run, and
with --strict if a target is missed. Times vary from run to run; only a ratio within one run counts.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

# Set before NumPy loads, and inherited by subprocesses: every library gets one thread.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["OPENTURNS_NUM_THREADS"] = "1"

from jobs import JOBS, report  # noqa: E402

MANUAL = Path(__file__).resolve().parents[1] / "docs" / "performance.md"


def read_arguments():
    listing = "\n".join(f"  {name:12}{job.__doc__}" for name, job in JOBS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"jobs:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("jobs", nargs="*", metavar="job", help="by default, all")
    parser.add_argument("--only", default="", metavar="TEXT", help="a part of the lines' titles")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    parser.add_argument("--write", action="store_true", help="put the lines into the manual")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.jobs if name not in JOBS]:
        parser.error(f"unknown job {', '.join(unknown)}; choose from {', '.join(JOBS)}")
    return arguments


def main():
    arguments = read_arguments()
    warnings.simplefilter("ignore")
    print(report.machine(), "", *report.HEAD, sep="\n")
    results, skipped = [], []
    for name in arguments.jobs or JOBS:
        try:
            for title, measure in JOBS[name]():
                if arguments.only.lower() in title.lower():
                    results.append((title, measure()))
                    print(report.line(*results[-1]), flush=True)
        except ModuleNotFoundError as error:
            print(f"{name}: skipped. {error}: install the bench extra.", file=sys.stderr)
            skipped.append(name)
    missed = sum(not result.target.is_met(result.figure) for _, result in results)
    wrong = sum(bool(result.disagreement) for _, result in results)
    print(f"\n{len(results) - missed} of {len(results)} targets met; {wrong} answer(s) disagree.")
    if arguments.write:
        report.write(MANUAL, results)
    return int(bool(wrong or skipped or not results or (missed and arguments.strict)))


if __name__ == "__main__":
    sys.exit(main())
