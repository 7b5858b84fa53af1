"""Catalogues of events: the only part of the package that knows file formats."""

from dipole_infer.catalogue.events import Catalogue, Events, Reading
from dipole_infer.catalogue.read import read_catalogue
from dipole_infer.catalogue.write import write_catalogue

__all__ = ["Catalogue", "Events", "Reading", "read_catalogue", "write_catalogue"]
