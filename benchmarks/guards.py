"""How often each guard fires on uncut mocks: at rest and moving, under even and uneven exposure.

Usage: python guards.py [EVENTS]
"""

import sys
from collections import Counter

from sound_mocks import p_values

REALISATIONS = 200


def main() -> None:
    events = int(float(sys.argv[1])) if sys.argv[1:] else 100_000
    print(f"Of {REALISATIONS} mocks of {events:,} events, those with:")
    print(
        "| v/c | Exposure | Window or gap | odd-structure | shells-disagree | kinematics-mismatch |"
    )
    print("|---|---|---|---|---|---|")
    for case, (beta, uneven) in enumerate([(0, False), (0, True), (0.03, False), (0.03, True)]):
        fired: Counter[str] = Counter()
        for index in range(REALISATIONS):
            found = p_values(events, beta, uneven, case * REALISATIONS + index)
            fired["edges"] += found["edges"] + found["gaps"] > 0
            fired["odd"] += found["odd"] < 0.0015
            fired["shells"] += found["shells"] < 0.003
            fired["kinematics"] += found["kinematics"] > 5
        counts = " | ".join(str(int(count)) for count in fired.values())
        print(f"| {beta} | {'uneven' if uneven else 'even'} | {counts} |", flush=True)


if __name__ == "__main__":
    main()
