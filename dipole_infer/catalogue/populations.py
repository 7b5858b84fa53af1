"""Population labels: their standard spelling, and how masses decide one."""

import unicodedata

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.formats.cells import Labels

CLASSES = ("bbh", "nsbh", "bns")
UNCLASSIFIED = "all"
HEAVIEST_NEUTRON_STAR = 3.0  # solar masses
# Between the heaviest double neutron stars (about 2.2) and the lightest black-hole pairs (4.4).
HEAVIEST_BNS_CHIRP_MASS = 3.0
RULES = {
    "components": f"a component below {HEAVIEST_NEUTRON_STAR:g} solar masses is a neutron star",
    "chirp_mass": f"a chirp mass below {HEAVIEST_BNS_CHIRP_MASS:g} solar masses is bns, else bbh",
}
_SYNONYMS = {"bhns": "nsbh", "nan": "", "n/a": "", "na": "", "null": "", "none": "", "--": ""}


def standard_label(text: str) -> str:
    """Return a label in lower case without stray marks. A missing one is empty."""
    label = unicodedata.normalize("NFKC", text).lower().strip(" .")
    return _SYNONYMS.get(label, label)


def standard_labels(labels: Labels) -> Labels:
    """Merge the labels that differ only in spelling."""
    spelled = Labels(labels.codes, [standard_label(value) for value in labels.values])
    return Labels.joined([spelled]) if len(set(spelled.values)) < len(spelled.values) else spelled


def rule_of(values: dict[str, Array]) -> str:
    """Name the rule that `classify` applies to these events, or to most of them."""
    by_components = "lighter" in values and np.isnan(values["lighter"]).mean() <= 0.5
    return "components" if by_components else "chirp_mass"


def classify(values: dict[str, Array]) -> Labels:
    """Label events by their source-frame masses, in solar masses.

    ``values`` holds ``source_chirp_mass``, and ``heavier`` and ``lighter`` if the components are
    known. The chirp mass alone cannot single out an NSBH.
    """
    chirp_mass = values["source_chirp_mass"]
    # The number of neutron stars in a binary is its index in CLASSES.
    stars = np.where(chirp_mass < HEAVIEST_BNS_CHIRP_MASS, 2, 0)
    if "lighter" in values:
        light = np.array([values["heavier"], values["lighter"]]) < HEAVIEST_NEUTRON_STAR
        stars = np.where(np.isnan(values["lighter"]), stars, light.sum(axis=0))
    no_label = len(CLASSES)
    return Labels(np.where(chirp_mass > 0, stars, no_label), [*CLASSES, ""])
