"""Save every case with its answers. The tests run this in the folder of the unpacked release."""

import io
import pickle
import warnings
from pathlib import Path

import joblib

import skcopula

from .cases import CASES
from .questions import answers, public_interface


def with_joblib(saved):
    file = io.BytesIO()
    joblib.dump(saved, file)
    return file.getvalue()


def record(make, data):
    saved = make()
    # Answering fills caches, and they are pickled too.
    entry = {"fresh": pickle.dumps(saved), "answers": answers(saved, data)}
    entry |= {"used": pickle.dumps(saved), "joblib": with_joblib(saved)}
    joint = getattr(saved, "distribution_", saved)
    if isinstance(joint, skcopula.JointDistribution):
        entry["json"] = joint.to_json()
        entry["json answers"] = answers(joint.from_json(entry["json"]), data[-1:])
    return entry


if __name__ == "__main__":
    assert Path(skcopula.__file__).resolve().parents[1] == Path.cwd().resolve()
    warnings.simplefilter("ignore")
    cases = {name: record(*case) for name, case in CASES.items()}
    Path("record").write_bytes(pickle.dumps({"cases": cases, "interface": public_interface()}))
