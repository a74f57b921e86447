"""The tail risk of insurance claims with a policy limit, zero expenses and gaps.

Each simulated claim has a loss and an expense, in thousands. Small losses are lognormal and large
ones Pareto, so no simple family is exactly right. A loss over the limit is recorded as the limit.
A fifth of the claims have no expense, and it is unknown for one claim in ten.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skcopula import CopulaSearch, TwoStageCopula, censored, copulas, foci
from skcopula.exceptions import DataWarning, SelectionWarning
from skcopula.margins import Spliced
from skcopula.plotting import RankingDisplay

LIMIT = 200


def simulate_claims(n, rng):
    u, v = copulas.Gumbel(1.5).sample(n, random_state=rng).T
    body = stats.lognorm(1.2, scale=12)
    loss = np.where(u < 0.95, body.ppf(u), body.ppf(0.95) * (0.05 / (1 - u)) ** (1 / 2.2))
    expense = stats.lomax(3, scale=15).ppf(np.maximum(v - 0.2, 0) / 0.8)
    return pd.DataFrame({"loss": loss, "expense": expense})


def ceded(claims):
    """What a reinsurer pays: the loss from 100 to 500, and the same share of the expense."""
    layer = np.clip(claims["loss"] - 100, 0, 400)
    return layer * (1 + claims["expense"] / claims["loss"])


QUESTIONS = {
    "A loss over 250 with an expense over 25": foci.Probability(lower={"loss": 250, "expense": 25}),
    "An expense over 25, given a loss over 100": foci.ConditionalProbability(
        foci.Probability(lower={"expense": 25}), given=foci.Probability(lower={"loss": 100})
    ),
    "99% value at risk of the total": foci.ValueAtRisk([1, 1], 0.99),
    "97.5% expected shortfall of the total": foci.ExpectedShortfall([1, 1], 0.975),
    "The reinsurer's pure premium": foci.Expectation(ceded),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="try fewer candidates")
    more = not parser.parse_args().quick
    # The summary lists its warnings, so they need not be given twice.
    warnings.simplefilter("ignore", SelectionWarning)

    rng = np.random.default_rng(0)
    recorded = simulate_claims(4000, rng)
    recorded["loss"] = recorded["loss"].clip(upper=LIMIT)
    recorded.loc[rng.random(len(recorded)) < 0.1, "expense"] = np.nan
    claims = recorded.assign(loss=censored(recorded["loss"], right=recorded["loss"] == LIMIT))
    population = simulate_claims(1_000_000, rng)

    search = CopulaSearch(
        ["gumbel", "gaussian"] + ["clayton180", "frank", "joe"] * more,
        {
            "loss": ["lognormal", "lomax"] + [Spliced("lognormal", upper=0.9)] * more,
            "expense": ["zero_lomax"] + ["zero_lognormal", "zero_gamma"] * more,
        },
    )
    best = search.fit(claims).best_estimator_
    print(search.summary(top=3))
    Path("figures").mkdir(exist_ok=True)
    RankingDisplay.from_estimator(search).figure_.savefig("figures/insurance_ranking.png")

    # Ranks of the recorded values know nothing beyond the limit. The fit warns of that.
    warnings.simplefilter("ignore", DataWarning)
    face_value = TwoStageCopula("gumbel", "empirical").fit(recorded)
    answers = {}
    for question, focus in QUESTIONS.items():
        estimate = best.estimate(focus)
        answers[question] = {
            "truth": focus.nonparametric(population).value,
            "at face value": focus.value(face_value.distribution_),
            "model": estimate.value,
            "std error": estimate.std_error,
        }
    print("\n" + pd.DataFrame(answers).T.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
