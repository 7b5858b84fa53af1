"""Write the files that the ready-made located models lack, and delete those that none of them uses.

Each population has a bank, and what its localisation does to the paper's weights.
"""

import json
import sys

import numpy as np

from dipole_infer._support.campaign import Workers
from dipole_infer.config.model import load_model, model_names
from dipole_infer.estimators.localisation import can_localise, localisation_of, shipped_file
from dipole_infer.estimators.weights.paper import PaperWeights
from dipole_infer.simulation import banks
from dipole_infer.simulation.reference import EVENTS, simulate_reference

if __name__ == "__main__":
    workers = Workers(int(sys.argv[1]) if sys.argv[1:] else None)
    banks.SHIPPED.mkdir(exist_ok=True)
    unused = set(banks.SHIPPED.iterdir())
    for model in model_names():
        for name, selection in load_model(model).selections().items():
            if not selection.network.located:
                continue
            bank, answer = (
                banks.SHIPPED / f"{banks.bank_name(selection)}.npy",
                shipped_file(selection),
            )
            unused -= {bank, answer}
            if not bank.exists():
                # Half precision keeps three digits, which is far below any bank's sampling error.
                np.save(bank, banks.build_table(selection, workers).astype(np.float16))
            if can_localise(selection) and not answer.exists():
                reference = simulate_reference(selection, 5 * EVENTS, seed=1)
                found = localisation_of(selection, PaperWeights(), reference)
                answer.write_text(json.dumps(found.to_dict()) + "\n")
            print(f"{model} {name}: {bank.name}", flush=True)
    for path in unused:
        path.unlink()
