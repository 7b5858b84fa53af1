"""Write the files that the ready-made located models lack, and delete those that none of them uses.

Each population has a bank, and what its localisation does to the paper's weights.
"""

import json
import sys
from pathlib import Path

import numpy as np

from dipole_infer._support.campaign import Workers
from dipole_infer.config.model import load_model, model_names
from dipole_infer.estimators.response.sky_posteriors import (
    posterior_response,
    shipped_file,
)
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.localisation import bank_store
from dipole_infer.simulation.reference_mock import PRECISE_EVENTS, simulate_reference


def write_bank(selection: Selection, workers: Workers) -> Path:
    """Write a population's bank, unless it is there. Return its file."""
    path = bank_store.SHIPPED_BANKS / f"{bank_store.bank_name(selection)}.npy"
    if not path.exists():
        # Half precision keeps three digits, which is far below any bank's sampling error.
        np.save(path, bank_store.build_table(selection, workers).astype(np.float16))
    return path


def write_response(selection: Selection) -> Path:
    """Write its response for the paper's weights, unless it is there. Return its file."""
    path = shipped_file(selection)
    if not path.exists():
        # It is made only once, so it can have a larger mock than a fit would wait for.
        reference = simulate_reference(selection, PRECISE_EVENTS, seed=1)
        response = posterior_response(selection, PaperWeights(), reference)
        path.write_text(json.dumps(response.to_dict()) + "\n")
    return path


def main(workers: Workers) -> None:
    """Bring the folder into line with the ready-made models."""
    bank_store.SHIPPED_BANKS.mkdir(exist_ok=True)
    used = set()
    for model in model_names():
        for name, selection in load_model(model).selections().items():
            if not selection.network.located:
                continue
            bank = write_bank(selection, workers)
            used.add(bank)
            if selection.network.several_sites:
                used.add(write_response(selection))
            print(f"{model} {name}: {bank.name}", flush=True)
    for path in set(bank_store.SHIPPED_BANKS.iterdir()) - used:
        path.unlink()


if __name__ == "__main__":
    main(Workers(int(sys.argv[1]) if sys.argv[1:] else None))
