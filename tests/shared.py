"""Access to the data sets that lie beside the repository, when they do."""

from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not distributed with the project")
    return path


def read_data(name, **options):
    return pd.read_csv(shared_path(f"data/{name}"), **options)
