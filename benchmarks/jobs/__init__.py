"""The jobs by name. Each imports its own peers, and yields a title and a measurement for each line.

A measurement is a call that gives a `Result`. It is made, or skipped, before the next is asked for.
"""

from . import fits, sampling, scale, searches

JOBS = {
    "search": searches.search,
    "pairs": fits.pairs,
    "small": fits.small_pairs,
    "columns": fits.columns,
    "margins": fits.single_margins,
    "garch": fits.garch,
    "robust": fits.robust,
    "sampling": sampling.sampling,
    "default": searches.default_search,
    "mixture": searches.mixture,
    "growth": scale.growth,
    "memory": scale.memory,
    "import": scale.import_time,
    "workers": searches.workers,
}
