"""Are the warnings and `adapt` to be believed? Seeded problems with independent answers.

python benchmarks/sweep.py --seed 1           300 problems
python benchmarks/sweep.py --seed 1 --only 17 42
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from sweep_problems import FAMILIES

import hho_skfem as hho

BUDGET = 300_000


class Outcome(NamedTuple):
    error: float
    estimate: float
    warning: str
    seconds: float
    #: Whether it ended with an error, whose message is then the `warning`.
    raised: bool = False


class Trial(NamedTuple):
    title: str
    #: `eigensolve` at two degrees.
    solves: list[Outcome]
    adapted: Outcome
    tol: float


def outcome(solve: Callable[[], hho.Spectrum], truth: np.ndarray) -> Outcome:
    """Every problem is valid, so an error that is raised is a finding. It has no answer."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = solve()
        except (ValueError, hho.ConvergenceError) as error:
            return Outcome(np.nan, np.nan, repr(error), time.process_time() - start, raised=True)
    # A spectrum that reaches zero has no scale of its own there, and gets 1/diameter².
    least = (truth[0] < 1e-7) / np.sum(np.ptp(found.mesh.p, axis=1) ** 2)
    errors = abs(found.eigenvalues - truth) / np.maximum(abs(truth), least)
    errors[np.isnan(errors)] = np.inf
    said = " ".join(str(each.message) for each in caught)
    return Outcome(errors.max(), found.error_estimates.max(), said, time.process_time() - start)


def trial(seed: int, number: int) -> Trial:
    rng, (family, dim) = np.random.default_rng([seed, number]), FAMILIES[number % len(FAMILIES)]
    case = family(rng, dim)
    truth = case.truth(int(rng.choice([1, 1, 2, 4, 6])))
    n, tol = len(truth), 10 ** -rng.uniform(min(2, case.digits - 0.5), case.digits)
    degrees = rng.integers(0, 2), rng.integers(2, 6 if dim < 3 else 4)
    solve = partial(hho.eigensolve, case.mesh, n, estimate=True, **case.options)
    adapt = partial(hho.adapt, case.mesh, n, tol=tol, max_unknowns=BUDGET, **case.options)
    title = f"{number}: {family.__name__} in {dim}D, {case.mesh.nelements} cells, n = {n}"
    solves = [outcome(partial(solve, degree=degree), truth) for degree in degrees]
    return Trial(
        f"{title}, degrees {degrees[0]} and {degrees[1]}", solves, outcome(adapt, truth), tol
    )


def findings(each: Trial) -> list[tuple[str, Outcome]]:
    found = [("raised an error", s) for s in (*each.solves, each.adapted) if s.raised]
    found += [("wrong in silence", s) for s in each.solves if s.error > 0.05 and not s.warning]
    found += [("false alarm", s) for s in each.solves if s.error < 1e-3 and s.warning]
    if each.adapted.warning and not each.adapted.raised:
        found.append(("adapt gave up", each.adapted))
    elif each.adapted.error > each.tol:
        found.append(("adapt above tol in silence", each.adapted))
    return found


def report(trials: list[Trial]) -> None:
    kinds = [kind for each in trials for kind, _ in findings(each)]
    errors, estimates = np.array([s[:2] for each in trials for s in each.solves]).T
    print(f"\n{len(trials)} problems")
    for kind, total, of in (
        ("raised an error", len(errors) + len(trials), "calls"),
        ("wrong in silence", np.sum(errors > 0.05), "answers over 5 % off"),
        ("false alarm", np.sum(errors < 1e-3), "answers within 0.1 %"),
        ("adapt above tol in silence", len(trials), "runs"),
        ("adapt gave up", len(trials), "runs"),
    ):
        print(f"{kind}: {kinds.count(kind)} of {total} {of}")
    telling = (errors > 1e-5) & (errors < 0.05)
    ratios = np.percentile(estimates[telling] / errors[telling], [0, 5, 50, 95])
    print(
        "estimate/error: least {:.2g}, then {:.2g}, {:.2g} and {:.2g} at 5, 50 and 95 %".format(
            *ratios
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", type=int, nargs="+", default=range(300))
    options, trials = parser.parse_args(), []
    with ProcessPoolExecutor() as pool:
        for each in pool.map(partial(trial, options.seed), options.only):
            trials.append(each)
            for kind, (error, estimate, warning, seconds, _) in findings(each):
                print(f"{each.title}, tol {each.tol:.0e}: {kind}", end=", ")
                print(
                    f"error {error:.1e}, estimate {estimate:.1e}, {seconds:.0f} s. {warning}",
                    flush=True,
                )
    report(trials)


if __name__ == "__main__":
    main()
