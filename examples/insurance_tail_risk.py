"""The tail risk of insurance claims: the best model overall, and the best for each question.

Each simulated claim has a loss and an expense, in thousands. Small losses are lognormal and large
ones Pareto, so no candidate is exactly right. The expense is unknown for one claim in ten.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skcopula import CopulaSearch, FocusedSelector, copulas, foci
from skcopula.exceptions import SelectionWarning
from skcopula.plotting import FICDisplay, RankingDisplay


def simulate_claims(n, rng):
    u, v = copulas.Gumbel(1.5).sample(n, random_state=rng).T
    body = stats.lognorm(1.2, scale=12)
    loss = np.where(u < 0.95, body.ppf(u), body.ppf(0.95) * (0.05 / (1 - u)) ** (1 / 2.2))
    return pd.DataFrame({"loss": loss, "expense": stats.lomax(3, scale=15).ppf(v)})


def ceded(claims):
    """What a reinsurer pays: the loss from 100 to 500, and the same share of the expense."""
    layer = np.clip(claims["loss"] - 100, 0, 400)
    return layer * (1 + claims["expense"] / claims["loss"])


QUESTIONS = {
    "A loss over 100 with an expense over 25": foci.Probability(lower={"loss": 100, "expense": 25}),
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
    # Each summary lists its warnings, so they need not be given twice.
    warnings.simplefilter("ignore", SelectionWarning)

    rng = np.random.default_rng(0)
    claims = simulate_claims(2000, rng)
    claims.loc[rng.random(len(claims)) < 0.1, "expense"] = np.nan
    population = simulate_claims(1_000_000, rng)

    search = CopulaSearch(
        ["gumbel", "gaussian"] + ["clayton180", "frank", "joe"] * more,
        ["lognormal", "lomax"] + ["weibull", "gamma"] * more,
    )
    overall = search.fit(claims).best_estimator_
    print(search.summary(top=3))
    Path("figures").mkdir(exist_ok=True)
    RankingDisplay.from_estimator(search).figure_.savefig("figures/insurance_ranking.png")

    answers = {}
    for k, (question, focus) in enumerate(QUESTIONS.items(), 1):
        selector = FocusedSelector(focus, search).fit(claims)
        print(f"\n{question}\nBest by CIC: {overall.estimate(focus)}\n")
        print(selector.summary(top=3))
        FICDisplay.from_estimator(selector).figure_.savefig(f"figures/insurance_fic_{k}.png")
        answers[question] = {
            "truth": focus.nonparametric(population).value,
            "data alone": focus.nonparametric(claims).value,
            "by CIC": overall.estimate(focus).value,
            "by FIC": selector.estimate_,
            "averaged": selector.averaged_estimate_,
        }
    print("\n" + pd.DataFrame(answers).T.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
