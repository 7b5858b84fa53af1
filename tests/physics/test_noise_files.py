"""Users' noise curves: their band, their columns, and the range that is printed for them."""

import json

import numpy as np
import pytest

import dipole_infer
from dipole_infer import InputError
from dipole_infer.config.model import model_notes, stored_model
from dipole_infer.physics.detectors import Detector
from dipole_infer.physics.network import bns_range
from dipole_infer.simulation.localisation.bank_store import bank_name

FREQUENCY = np.arange(0.25, 4096.1, 0.25)
END = np.log(4096)


def design(frequency):
    """An ASD like advanced LIGO's, with a wall, a bucket and a few lines."""
    lines = sum(300 * np.exp(-(((frequency - line) / 0.3) ** 2)) for line in (16, 60, 500))
    return 3e-24 * np.hypot((frequency / 35) ** -5, np.hypot(1, frequency / 400)) * (1 + lines)


def detector(tmp_path, *columns, frequency=FREQUENCY, **keys):
    np.savetxt(tmp_path / "noise.txt", np.column_stack([frequency, *columns]))
    return Detector.checked({"asd_file": str(tmp_path / "noise.txt")} | keys, "model")


def integral(lowest, highest):
    frequency = np.geomspace(lowest, highest, 200_000)
    return np.trapezoid(frequency ** (-7 / 3) / design(frequency) ** 2, frequency)


CLEAN = design(FREQUENCY)
SPOILED = {
    "high-passed": (CLEAN / (1 + (9 / FREQUENCY) ** 24) + 5e-23 * (FREQUENCY < 6), 10),
    "held flat": (design(np.maximum(FREQUENCY, 20)), 20),
    "held nearly flat": (design(np.maximum(FREQUENCY, 20)) * (1 + 1e-3 * np.cos(FREQUENCY)), 20),
    "plunging": (CLEAN / (1 + (FREQUENCY / 3400) ** 100), 1),
    "zeros": (CLEAN * (FREQUENCY >= 25), 25),
    "infinities": (np.where(FREQUENCY >= 25, CLEAN, np.inf), 25),
}


@pytest.mark.parametrize("case", SPOILED)
def test_only_the_usable_band_counts(tmp_path, case):
    noise, lowest = SPOILED[case]
    found = detector(tmp_path, noise)
    assert found.integral(END) == pytest.approx(integral(lowest, 3000), rel=0.003)
    # The heaviest binaries merge below the band, and must not be heard there.
    assert found.integral(np.log(6)) < 1e-6 * found.integral(END)


def test_a_clean_curve_keeps_every_row(tmp_path):
    scatter = np.random.default_rng(0).lognormal(0, 0.15, len(FREQUENCY))
    assert detector(tmp_path, CLEAN * scatter).band == (0.25, 4096)


def test_a_notch_hears_nothing(tmp_path):
    notched = detector(tmp_path, CLEAN * ((FREQUENCY < 100) | (FREQUENCY > 150)))
    expected = integral(1, 100) + integral(150, 4096)
    assert notched.integral(END) == pytest.approx(expected, rel=0.005)


def test_a_band_that_is_given_is_used(tmp_path):
    keys = {"minimum_frequency": 40, "maximum_frequency": 300}
    held = detector(tmp_path, SPOILED["held flat"][0], **keys)
    assert held.integral(END) == pytest.approx(integral(40, 300), rel=0.003)
    whole, cut = (Detector(curve="aplus", **given) for given in ({}, keys))
    assert cut.integral(END) == pytest.approx(
        np.diff(whole.integral(np.log([40, 300])))[0], rel=1e-4
    )


def test_another_band_has_another_bank():
    model = dipole_infer.load_model("et-2l")
    detectors = [each.replace(minimum_frequency=10) for each in model.network.detectors]
    cut = model.replace(network=model.network.replace(detectors=detectors))
    assert bank_name(cut.selections()["bns"]) != bank_name(model.selections()["bns"])


def test_a_curve_with_no_wall_must_be_given_a_band(tmp_path):
    leaking = design(np.maximum(FREQUENCY, 12)) * np.random.default_rng(0).lognormal(
        0, 0.1, len(FREQUENCY)
    )
    leaking = np.minimum(
        leaking, 1e-22 * np.random.default_rng(1).lognormal(0, 0.1, len(FREQUENCY))
    )
    with pytest.raises(InputError, match=r"below 2 Hz.*minimum_frequency"):
        detector(tmp_path, leaking)
    assert detector(tmp_path, leaking, minimum_frequency=20).band == (20, 4096)


@pytest.mark.parametrize(
    ("filtered", "keys"),
    [
        (CLEAN / (1 + (40 / FREQUENCY) ** 16), {"minimum_frequency": 50}),
        (CLEAN / (1 + (FREQUENCY / 400) ** 16), {"maximum_frequency": 300}),
    ],
)
def test_filtered_strain_with_no_edge_must_be_given_a_band(tmp_path, filtered, keys):
    kept = (FREQUENCY >= 10) & (FREQUENCY <= 2048)
    with pytest.raises(InputError, match=rf"times quieter.*{next(iter(keys))}"):
        detector(tmp_path, filtered[kept], frequency=FREQUENCY[kept])
    found = detector(tmp_path, filtered[kept], frequency=FREQUENCY[kept], **keys)
    band = keys.get("minimum_frequency", 10), keys.get("maximum_frequency", 2048)
    assert found.integral(END) == pytest.approx(integral(*band), rel=0.02)


@pytest.mark.parametrize("line", [40, 120, 700])
def test_a_hole_neither_ends_the_band_nor_adds_to_the_snr(tmp_path, line):
    notched = np.abs(FREQUENCY - line) < 0.3
    with pytest.raises(InputError, match=rf"far below their neighbours, as at {line - 1}\.\d+ Hz"):
        detector(tmp_path, np.where(notched, 1e-3 * CLEAN, CLEAN))
    mended = detector(tmp_path, np.where(notched, 0, CLEAN))
    around = integral(1, line - 0.5) + integral(line + 0.5, 4096)
    assert mended.integral(END) == pytest.approx(around, rel=0.003)


def test_a_missing_value_is_named(tmp_path):
    with pytest.raises(InputError, match="line 40: the noise is NaN"):
        detector(tmp_path, np.where(FREQUENCY == 10, np.nan, CLEAN))


def test_only_a_file_of_four_columns_is_likened_to_those_of_et(tmp_path):
    with pytest.raises(InputError, match=r"3 columns.*from 2 to 3; the frequency is 1\.$"):
        detector(tmp_path, CLEAN, CLEAN)


def test_a_file_of_several_columns_needs_a_choice(tmp_path):
    columns = (10 * CLEAN, 100 * CLEAN, CLEAN)
    with pytest.raises(InputError, match=r"4 columns.*column = 4.*halves\.$"):
        detector(tmp_path, *columns)
    chosen = detector(tmp_path, *columns, column=4)
    assert chosen.integral(END) == pytest.approx(integral(1, 4096), rel=0.003)
    assert bns_range(chosen.replace(column=2)) == pytest.approx(bns_range(chosen) / 10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"column": 3}, "column cannot be 3"),
        ({"minimum_frequency": "ten"}, "minimum_frequency"),
        ({"maximum_frequency": -1}, "maximum_frequency"),
        ({"column": 1}, "the frequency is 1"),
        ({"minimum_frequency": 5000}, "nothing from 5000 to 4096 Hz"),
    ],
)
def test_bad_keys(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        detector(tmp_path, CLEAN, **keys)


@pytest.mark.parametrize("row", ["10,5;1,2e-23", "10,5 1,2e-23", '"10,5","1,2e-23"'])
def test_decimal_commas_are_not_columns(tmp_path, row):
    (tmp_path / "noise.txt").write_text(row + "\n")
    with pytest.raises(InputError, match="decimal points"):
        Detector.checked({"asd_file": str(tmp_path / "noise.txt"), "column": 4}, "model")


def test_the_range_is_that_of_a_lal_waveform(tmp_path):
    import lal
    import lalsimulation

    strain, _ = lalsimulation.SimInspiralChooseFDWaveform(
        *(1.4 * lal.MSUN_SI,) * 2, *(0,) * 6, 1e6 * lal.PC_SI, *(0,) * 5,
        0.25, 10, 1570, 10, None, lalsimulation.TaylorF2,
    )  # fmt: skip
    power = np.abs(strain.data.data[1:]) ** 2
    horizon = np.sqrt(4 * 0.25 * (power / CLEAN[: len(power)] ** 2).sum()) / 8
    # The mean of w^3 over the sky and the orientation, with w = 1 overhead and face-on.
    random = np.random.default_rng(0)
    (sky, tilt), (azimuth, angle) = (
        random.uniform(-1, 1, (2, 10**6)),
        random.uniform(0, 2 * np.pi, (2, 10**6)),
    )
    first, second = (1 + sky**2) / 2 * np.cos(azimuth), sky * np.sin(azimuth)
    plus = first * np.cos(angle) - second * np.sin(angle)
    cross = first * np.sin(angle) + second * np.cos(angle)
    volume = np.mean(np.hypot(plus * (1 + tilt**2) / 2, cross * tilt) ** 3)
    assert bns_range(detector(tmp_path, CLEAN)) == pytest.approx(
        horizon * volume ** (1 / 3), rel=0.005
    )


def test_the_band_is_printed_and_stored(tmp_path):
    model = dipole_infer.load_model()
    held = detector(tmp_path, SPOILED["held flat"][0])
    model = model.replace(network=model.network.replace(detectors=[held]))
    [note] = model_notes(model)
    assert f"used from 20 to 4,096 Hz. Its BNS range is {bns_range(held):.0f} Mpc" in note
    (tmp_path / "noise.txt").unlink()
    assert stored_model(json.loads(json.dumps(model.to_dict())), "stored") == model


@pytest.mark.parametrize(
    "name", ["below-band", "columns", "flat-below-cutoff", "roll-off", "zeros"]
)
def test_public_curves(shared_data, tmp_path, name):
    folder = shared_data / "faults" / f"noise-{name}"
    file = f'"{folder / "noise.txt"}"' + (", column = 4" if name == "columns" else "")
    text = (folder / "model.toml").read_text().replace('"noise.txt"', file)
    (tmp_path / "model.toml").write_text(text)
    selections = dipole_infer.load_model(tmp_path / "model.toml").selections()
    right = json.loads((folder / "expected.json").read_text())["right"]["events_per_year"]
    found = {label: selection.events_per_year() for label, selection in selections.items()}
    assert found == pytest.approx(right, rel=0.02)


def test_public_design_curves_keep_every_row(shared_data):
    paths = list((shared_data / "noise-curves").glob("*.txt"))
    assert paths
    assert [path for path in paths if Detector(asd_file=str(path)).file_band] == []
