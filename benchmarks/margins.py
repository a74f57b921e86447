"""Margins by simulation: which ties may stay points, what the pool of "auto" costs, and p*.

OPENBLAS_NUM_THREADS=1 python benchmarks/margins.py [ties] [pool] [penalty]
"""

import argparse
import warnings

import numpy as np
from scipy import special, stats

from skcopula import JointDistribution, TwoStageCopula, copulas, margins
from skcopula.numerics._ranks import tie_losses


def ties(runs):
    """The shift in Kendall's tau from average ranks, against the same rows without ties."""
    n, ranks = 1000, margins.Empirical(ties="average")
    designs = {f"unit {h}": lambda z, h=h: np.round(z / h) for h in (0.1, 0.2, 0.4)}
    for share in 0.01, 0.03, 0.1:
        designs[f"lowest {share:.0%}"] = lambda z, p=share: np.maximum(z, special.ndtri(p))
    families = [copulas.Gaussian(0.7), copulas.Gumbel(2.0), copulas.Clayton(2.0)]
    print(
        f"Shift in tau, in standard errors at n = {n}\n{'ties':12}{'loss':>8}{'rule':>10}", end=""
    )
    print("".join(f"{family.name:>10}" for family in families))
    samples = [[special.ndtri(f.sample(n, random_state=s)) for s in range(runs)] for f in families]

    def taus(family, tables):
        model = TwoStageCopula(family.name, ranks, inference=False)
        return np.array([model.fit(Z).copula_.tau for Z in tables])

    untied = [taus(*pair) for pair in zip(families, samples)]
    for name, tie in designs.items():
        columns = [tie(Z[:, 0]) for Z in samples[0]]
        loss = np.mean([tie_losses(np.unique(x, return_counts=True)[1]).sum() for x in columns])
        is_wide = np.mean([margins.Empirical(x)._has_atoms for x in columns]) > 0.5
        print(f"{name:12}{loss:8.4f}{'intervals' if is_wide else 'points':>10}", end="")
        for family, tables, plain in zip(families, samples, untied):
            print(f"{np.mean(taus(family, map(tie, tables)) - plain) / plain.std():10.2f}", end="")
        print()


SIMPLE = {
    "normal": stats.norm(),
    "student": stats.t(5),
    "logistic": stats.logistic(),
    "lognormal": stats.lognorm(0.6),
    "gamma": stats.gamma(3),
    "weibull": stats.weibull_min(1.5),
    "lomax": stats.lomax(4),
    "exponential": stats.expon(),
}


def pool(runs):
    """The held-out log-density that "auto" loses to the fitted true family, at n = 200."""
    print(f"{'truth':12}{'loss a row':>12}{'worst':>8}{'flexible':>10}")
    for name, truth in SIMPLE.items():
        losses, flexible, new = [], 0, truth.ppf((np.arange(4000) + 0.5) / 4000)
        for seed in range(runs // 2):
            X = truth.rvs((200, 2), random_state=seed)
            fits = [
                TwoStageCopula("independence", m, inference=False).fit(X) for m in (name, "auto")
            ]
            for right, chosen in zip(*(fit.margins_ for fit in fits)):
                losses.append(np.mean(right.logpdf(new) - chosen.logpdf(new)))
                flexible += len(chosen.parameters) > 3
        print(f"{name:12}{np.mean(losses):12.4f}{max(losses):8.3f}{flexible / len(losses):10.0%}")


def penalty(runs):
    """p* beside the optimism that leave-one-out finds, with a Gumbel copula at n = 300."""
    humps = margins.Mixture([margins.Normal(0, 1), margins.Normal(4, 0.7)], [0.6, 0.4])
    cases = {
        "normal2": (humps, "normal2"),
        "spliced gamma": (margins.Gamma(3, 1), margins.Spliced("gamma", upper=0.7)),
        "spliced ranks": (margins.Lomax(1.5, 1), margins.Spliced("empirical", upper=0.7)),
    }
    print(f"{'margin':16}{'p*':>8}{'left out':>10}")
    for name, (truth, family) in cases.items():
        found = []
        for seed in range(max(runs // 30, 1)):
            joint = JointDistribution(copulas.Gumbel(1.6), [truth, margins.Normal(0, 1)])
            X = joint.sample(300, random_state=seed)
            model = TwoStageCopula("gumbel", [family, "normal"]).fit(X)
            if isinstance(family, margins.Spliced):  # p* takes the threshold as given.
                tail = margins.GPD(threshold=model.margins_[0].upper_tail.threshold)
                held = margins.Spliced(family.body, upper_tail=tail)
            refit = TwoStageCopula("gumbel", [family if name == "normal2" else held, "normal"])
            refit.set_params(inference=False)
            out = sum(refit.fit(np.delete(X, i, 0)).score_samples(X[[i]])[0] for i in range(len(X)))
            found.append((model.penalty_, model.loglik_ - out))
        print(f"{name:16}{np.mean(found, axis=0)[0]:8.2f}{np.mean(found, axis=0)[1]:10.2f}")


def main():
    parts = {part.__name__: part for part in (ties, pool, penalty)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments.runs)
        print()


if __name__ == "__main__":
    main()
