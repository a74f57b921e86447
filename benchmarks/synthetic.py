"""Synthetic rows of real mixed tables, beside those of SDV's Gaussian copula.

Each synthesiser has its defaults, and draws 50,000 rows. SDV is told that a column of at most 12
values is ordinal. For each:

    impossible   the share of rows with a value that its column cannot have: a level that never
                 occurs (in a column of at most 12), a fraction among integers, a negative amount
    zeros        the largest error in a column's share of zeros
    rho          the mean and the largest error in the pairs' Spearman correlations
    seconds      CPU time for the fit and the draws

    pip install sdv statsmodels
    python benchmarks/synthetic.py [--pairs] [danish_multi.csv]

The file is `danishmulti` of R's fitdistrplus. `--pairs` also prints every pair's correlation.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from statsmodels import datasets

from skcopula import TwoStageCopula

N_ROWS = 50_000


def tables(danish):
    for name in "fair", "anes96", "randhie":
        table = getattr(datasets, name).load_pandas().data
        table = table.drop(columns=["logpopul"], errors="ignore")  # A function of another column.
        yield name, table.astype({c: int for c in table if (table[c] % 1 == 0).all()})
    if danish:
        yield "danish", pd.read_csv(danish)[["Building", "Contents", "Profits"]]


def ours(copula, margins):
    def synthesise(table):
        return TwoStageCopula(copula, margins, inference=False).fit(table).sample(N_ROWS, 0)

    return synthesise


def sdv(table):
    from sdv.metadata import Metadata
    from sdv.single_table import GaussianCopulaSynthesizer

    kinds = {c: {"sdtype": "ordinal" if table[c].nunique() <= 12 else "numerical"} for c in table}
    synthesiser = GaussianCopulaSynthesizer(
        Metadata.load_from_dict({"tables": {"t": {"columns": kinds}}})
    )
    synthesiser.fit({"t": table})
    return synthesiser.sample(N_ROWS)["t"]


SYNTHESISERS = {
    "Gaussian, auto": ours("gaussian", "auto"),
    "Gaussian, empirical": ours("gaussian", "empirical"),
    "SDV": sdv,
}


def is_impossible(real, drawn):
    if real.nunique() <= 12:
        return ~drawn.isin(real)
    return (drawn < 0) & (real.min() >= 0) | (drawn % 1 != 0) & (real.dtype.kind == "i")


def correlations(table):
    rho = table.corr("spearman")
    return rho.stack()[np.triu(np.ones(rho.shape, bool), 1).ravel()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("danish", nargs="?")
    parser.add_argument("--pairs", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, table in tables(options.danish):
        rows, rho = {}, {"real": correlations(table)}
        for label, synthesise in SYNTHESISERS.items():
            start = time.process_time()
            drawn = synthesise(table)[table.columns]
            seconds, rho[label] = time.process_time() - start, correlations(drawn)
            errors = (rho[label] - rho["real"]).abs()
            rows[label] = {
                "impossible": np.any([is_impossible(table[c], drawn[c]) for c in table], 0).mean(),
                "zeros": ((drawn == 0).mean() - (table == 0).mean()).abs().max(),
                "rho, mean": errors.mean(),
                "rho, largest": errors.max(),
                "seconds": seconds,
            }
        print(
            f"\n{name}: {len(table)} x {table.shape[1]}\n{pd.DataFrame(rows).T.round(3)}",
            flush=True,
        )
        if options.pairs:
            print(pd.DataFrame(rho).round(2).to_string())


if __name__ == "__main__":
    main()
