"""Write the files that the ready-made located models lack, and delete those that none of them uses.

Each population has a bank, and what its localisation does to the paper's weights.
"""

import json
import sys

import numpy as np

from dipole_infer._support.campaign import Workers
from dipole_infer.config.model import load_model, model_names
from dipole_infer.estimators.response.sky_posteriors import (
    can_localise,
    posterior_response,
    shipped_file,
)
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.simulation.localisation import bank_store
from dipole_infer.simulation.reference_mock import EVENTS, simulate_reference

if __name__ == "__main__":
    workers = Workers(int(sys.argv[1]) if sys.argv[1:] else None)
    bank_store.SHIPPED_BANKS.mkdir(exist_ok=True)
    unused = set(bank_store.SHIPPED_BANKS.iterdir())
    for model in model_names():
        for name, selection in load_model(model).selections().items():
            if not selection.network.located:
                continue
            bank, answer = (
                bank_store.SHIPPED_BANKS / f"{bank_store.bank_name(selection)}.npy",
                shipped_file(selection),
            )
            unused -= {bank, answer}
            if not bank.exists():
                # Half precision keeps three digits, which is far below any bank's sampling error.
                np.save(bank, bank_store.build_table(selection, workers).astype(np.float16))
            if can_localise(selection) and not answer.exists():
                reference = simulate_reference(selection, 5 * EVENTS, seed=1)
                found = posterior_response(selection, PaperWeights(), reference)
                answer.write_text(json.dumps(found.to_dict()) + "\n")
            print(f"{model} {name}: {bank.name}", flush=True)
    for path in unused:
        path.unlink()
