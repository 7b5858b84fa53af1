"""How much sooner each third-generation network decides with host redshifts: a table.

Usage: python examples/follow_up.py. It takes about five minutes.
"""

import dipole_infer

NETWORKS = ("et-2ce-sites", "et-ce", "et-2l", "et")
# Both are assumptions. At the models' rate, 12 BNS merge in a year within z = 0.1.
FOLLOW_UPS = {
    "none": None,
    "cautious": {"per_year": 3, "z_max": 0.1, "distance_error": 0.05},
    "optimistic": {"per_year": 12, "z_max": 0.1, "distance_error": 0.01},
}
# The truth is the CMB velocity, and each of these is to lose to it by ln B > 5.
RIVALS = ("agn", "radio", "catwise", "isotropic")


def two_digits(value):
    return f"{float(f'{value:.2g}'):g}"


def years_needed(model):
    """Return the years for an even chance of beating each rival, as text."""
    summary = dipole_infer.forecast(model=model, hypotheses=("cmb", "isotropic")).summary
    needed = summary["needed_cmb_against"] | {"isotropic": summary["needed"]}
    medians = (needed.get(rival, {}).get("median") for rival in RIVALS)
    return [two_digits(each["years"]) if each else "cannot" for each in medians]


if __name__ == "__main__":
    print("| Model | Follow-up |", " | ".join(RIVALS), "|")
    print("|---" * (2 + len(RIVALS)) + "|")
    for network in NETWORKS:
        for name, hosts in FOLLOW_UPS.items():
            cells = years_needed(dipole_infer.load_model(network).replace(hosts=hosts))
            print(f"| `{network}` | {name} |", " | ".join(cells), "|", flush=True)
