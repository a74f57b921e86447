"""The jobs by name. Each imports its own peers, and yields a title and a measurement for each line.

A measurement is a call that gives a `Result`. It is made, or skipped, before the next is asked for.
"""

from . import (
    diagnostics,
    fits,
    imputation,
    margins,
    pairs,
    sampling,
    scale,
    searches,
    time_series,
    vines,
)

JOBS = {
    "search": searches.search,
    "default": searches.default_search,
    "pairs": fits.pairs,
    "small": fits.small_pairs,
    "columns": fits.columns,
    "long": fits.long_tables,
    "intervals": pairs.intervals,
    "hfunctions": pairs.hfunctions,
    "vines": vines.vines,
    "margins": fits.single_margins,
    "flexible": margins.margins,
    "garch": fits.garch,
    "dcc": time_series.dcc,
    "robust": fits.robust,
    "mixture": searches.mixture,
    "imputation": imputation.imputation,
    "multiplier": diagnostics.multiplier,
    "sampling": sampling.sampling,
    "growth": scale.growth,
    "memory": scale.memory,
    "import": scale.import_time,
    "workers": searches.workers,
}
