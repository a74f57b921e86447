"""The jobs by name. Each is a generator of results, and imports its own peers."""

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
    "growth": scale.growth,
    "memory": scale.memory,
    "import": scale.import_time,
    "workers": searches.workers,
}
