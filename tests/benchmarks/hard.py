"""How often intervals and certificates fail on problems that are built to defeat sampling.

    python tests/benchmarks/hard.py --count 200 --results hard.jsonl
    python tests/benchmarks/hard.py --start 17 --count 1 --checks adaptive --show

Each result is appended to --results, and is not worked out again. The totals are of the chosen
problems and checks. The exit status is 1 if they show more failures than chance allows, a settled
interval far from the update, a false certificate that is not `sampled`, or a crash.
"""

import argparse
import json
import signal
import sys
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import binom

import qmppi_compile as qmppi
from qmppi_compile.classical.exact_methods import solve_exactly
from qmppi_compile.classical.limits import WorkLimit

sys.path.append(str(Path(__file__).resolve().parents[1] / "random_problems"))

import hard_checks
from hard_problems import generate_hard

METHODS = {"adaptive": {"method": "adaptive"}, "default": {}}
PROPOSALS = {"eta": None, "eta-fitted": "fitted"}
EPSILON = DELTA = 0.05
#: A settled interval is far from the update if it misses by this many standard deviations.
FAR = EPSILON
#: A measured η counts as above the certificate's only by this many of its standard errors.
DEVIATIONS = 3


class OutOfTime(BaseException):
    """Not an `Exception`, so that the package cannot catch it."""


def out_of_time(*_):
    raise OutOfTime


def is_solved_exactly(problem):
    return solve_exactly(problem, WorkLimit.for_solving(problem)) is not None


def interval_row(hard, problem, check, seed):
    result = qmppi.solve(problem, epsilon=EPSILON, delta=DELTA, seed=seed, **METHODS[check])
    distance = hard_checks.distance(result.interval, hard.reference)
    # Where an exact method gave the law, a miss is a phase reading from the tail that δ allows.
    is_far = distance > FAR and (check == "adaptive" or not is_solved_exactly(problem))
    return {
        "failed": distance > 0,
        "grave": result.settled and is_far,
        "settled": result.settled,
        "distance": distance,
        "epsilon": result.epsilon,
    }


def eta_row(hard, problem, check, seed):
    oracles = qmppi.compile_problem(problem, proposal=PROPOSALS[check], seed=seed, warn=False)
    certificate = oracles.certificate
    true, error = hard_checks.true_eta(oracles, hard.reference, np.random.default_rng(seed))
    least, most = hard.reference.total
    failed = bool((true - DEVIATIONS * error) * least / most > certificate.eta * (1 + 1e-6))
    return {
        "failed": failed,
        "grave": failed and certificate.grade != "sampled",
        "grade": certificate.grade,
        "shortfall": oracles.shortfall.cause if oracles.shortfall else None,
        "eta": certificate.eta,
        "true": float(true),
        "error": float(error),
    }


def measured(hard, check, seed, limit):
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        problem = qmppi.Problem(**hard.model.keywords)
        row = (interval_row if check in METHODS else eta_row)(hard, problem, check, seed)
    except qmppi.QmppiError as error:
        row = {"refused": str(error)}
    except OutOfTime:
        row = {"out_of_time": limit}
    except Exception:
        row = {"crashed": traceback.format_exc(limit=-2), "grave": True}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return row | {"seconds": time.process_time() - start}


def summarize(check, rows):
    """Print the totals of one check, and return whether they are acceptable."""

    def numbers(key):
        found = [row["number"] for row in rows if row.get(key)]
        return f"{len(found)} {found[:12]}" if found else "0"

    answered = [row for row in rows if "failed" in row]
    # An answer that claims nothing cannot fail, so it earns no allowance.
    claims = [row for row in answered if row.get("settled") or row.get("eta", 1) < 1]
    allowed = int(binom.ppf(0.99, len(claims), DELTA)) if claims else 0
    print(f"\n{check}: {len(rows)} problems, {sum(row['nudged'] for row in rows)} off a lattice")
    print(f"  failed: {numbers('failed')}, where chance allows {allowed}")
    if check in METHODS:
        furthest = max((row["distance"] for row in claims), default=0)
        print(f"  settled: {len(claims)}, the furthest {furthest:.3g} from the update")
        print(f"  settled and more than {FAR} from it, or crashed: {numbers('grave')}")
    else:
        sampled = sum(row["grade"] == "sampled" for row in answered)
        worst = max((row["true"] / max(row["eta"], 1e-300) for row in answered), default=0)
        print(f"  sampled: {sampled}; with a shortfall: {numbers('shortfall')}")
        print(f"  the true eta is at most {worst:.3g} times the certificate's")
        print(f"  false and not graded sampled, or crashed: {numbers('grave')}")
    print(f"  refused: {numbers('refused')}; out of time: {numbers('out_of_time')}")
    print(f"  CPU seconds a problem: {np.mean([row['seconds'] for row in rows]):.1f}")
    failures = sum(row["failed"] for row in answered)
    return failures <= allowed and not any(row.get("grave") for row in rows)


def main():
    checks = [*METHODS, *PROPOSALS]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--start", type=int, default=0, help="the number of the first problem")
    parser.add_argument("--count", type=int, default=200, help="how many problems")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checks", nargs="+", choices=checks, default=checks)
    parser.add_argument("--results", type=Path, help="a file of results, one JSON object a line")
    parser.add_argument("--limit", type=float, default=120, help="CPU seconds for one check")
    parser.add_argument("--show", action="store_true", help="print each problem's file")
    args = parser.parse_args()
    if min(args.count, args.limit) <= 0:
        parser.error("--count and --limit must be above 0")
    signal.signal(signal.SIGPROF, out_of_time)
    warnings.simplefilter("ignore")
    saved = args.results.read_text().splitlines() if args.results and args.results.exists() else []
    rows = {(row["seed"], row["number"], row["check"]): row for row in map(json.loads, saved)}
    numbers = range(args.start, args.start + args.count)
    for number in numbers:
        missing = [check for check in args.checks if (args.seed, number, check) not in rows]
        hard = generate_hard(args.seed, number) if missing or args.show else None
        if args.show:
            print(hard, flush=True)
        for check in missing:
            row = {"seed": args.seed, "number": number, "check": check, "kind": hard.kind}
            row |= {"nudged": hard.nudged, "bits": hard.model.bits}
            row |= measured(hard, check, number, args.limit)
            rows[args.seed, number, check] = row
            print(json.dumps(row), flush=True)
            if args.results:
                with args.results.open("a") as file:
                    print(json.dumps(row), file=file)
    passed = [
        summarize(check, [rows[args.seed, number, check] for number in numbers])
        for check in args.checks
    ]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(int(main()))
