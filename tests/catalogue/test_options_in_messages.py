"""A shell sees flags, Python sees keywords, and what is stored keeps the flags."""

import json

import numpy as np
import pytest

from dipole_infer import InputError
from dipole_infer.catalogue import Reading, read_catalogue, write_catalogue


def reading_of(catalogue):
    reading = Reading()
    list(catalogue.stream(reading))
    return reading


def test_an_option_that_gave_a_unit_is_stored_as_its_flag(make_events):
    table = make_events()
    table["other"] = table.pop("chirp_mass")
    reading = reading_of(read_catalogue(table, angles="rad"))
    assert reading.inputs[0]["columns"]["ra"] == "'ra' in radians (--angles rad)"
    assert "(--angles rad)" in reading.notes[0]
    assert reading.notes[1].endswith("name it with --column ROLE=NAME.")
    assert json.dumps([reading.inputs, reading.notes], ensure_ascii=False).isascii()


def test_an_error_that_quotes_how_a_table_was_read_spells_that_too(make_events):
    with pytest.raises(InputError) as caught:
        read_catalogue(make_events(), angles="rad", columns={"snr": "rho"})
    assert caught.match(r'^columns={"snr": "rho"} applies .* radians \(angles="rad"\)')
    assert "--" not in str(caught.value)
    assert caught.value.message.in_shell.startswith("--column snr=rho applies")
    assert "(--angles rad)" in caught.value.message.in_shell


def test_a_doubt_that_a_file_kept_has_both_spellings_again(tmp_path, make_events):
    medians = make_events() | {"ra_lower": -np.ones(60), "ra_upper": np.ones(60)}
    write_catalogue(read_catalogue(medians), tmp_path / "a.csv")
    [doubt] = reading_of(read_catalogue(tmp_path / "a.csv")).warnings
    assert "Pass --sky DIR with" in doubt.message
    assert 'Pass sky="DIR" with' in doubt.message_in_python
