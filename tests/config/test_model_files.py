import numpy as np
import pytest

import dipole_infer
from dipole_infer.config.model import model_path
from dipole_infer.physics.noise_curves import built_in_curve
from support import AGN, APEX, drawn_measurement

PAPER = model_path("et-2ce").read_text()


def model_file(folder, text, name="mine.toml"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("name", ["lvk-o3", "lvk-o4", "lvk-o5"])
def test_every_lvk_alpha_is_latent(name):
    priors = dipole_infer.alpha_priors(name)
    assert list(priors) == ["bbh", "bns", "nsbh"]
    assert all((prior.sd > 0.02).all() for prior in priors.values())
    # In Euclidean space counts go as SNR^-3, and the boost raises the SNR by a sixth: 1 + 3/12.
    # The end of the band, and the expansion, add a little.
    assert 1.25 < priors["bns"].fiducial[0] < 1.32


def test_a_noise_file_is_found_beside_the_model_and_keys_the_cache(tmp_path):
    path = model_file(tmp_path, PAPER.replace('curve = "ce-40km"', 'psd_file = "ce.txt"'))
    frequency, noise = built_in_curve("ce-40km").T
    np.savetxt(tmp_path / "ce.txt", np.column_stack([frequency, noise**2]))
    expected = dipole_infer.alpha_priors()["bns"].mean
    np.testing.assert_allclose(dipole_infer.alpha_priors(path)["bns"].mean, expected, atol=1e-9)
    np.savetxt(tmp_path / "ce.txt", np.column_stack([frequency, 4 * noise**2]))
    assert dipole_infer.alpha_priors(path)["bns"].mean[0] > expected[0] + 0.05


def test_a_saved_fit_keeps_its_model_and_its_noise_files(tmp_path):
    path = model_file(tmp_path, PAPER.replace('curve = "ce-40km"', 'asd_file = "ce.txt"'))
    np.savetxt(tmp_path / "ce.txt", built_in_curve("ce-20km"))
    fit = dipole_infer.fit(drawn_measurement(1e5, AGN * APEX, 0), model=path)
    fit.save(tmp_path / "run", report=False)
    model = dipole_infer.load_model(path)
    (tmp_path / "ce.txt").unlink()
    loaded = dipole_infer.load(tmp_path / "run")
    assert loaded.model == model
    assert dipole_infer.fit(loaded.measurement).summary["alpha"] == fit.summary["alpha"]


def test_own_hypotheses(tmp_path):
    extra = """
    [hypotheses.same-as-agn]
    speed = 6e-3
    direction = { l = 264.021, b = 48.253 }
    [hypotheses.lopsided]
    speed = { normal = [1.2e-3, 1e-4] }
    direction = "cmb"
    intrinsic = { sd = 0.01 }
    """
    fit = dipole_infer.fit(
        drawn_measurement(3e6, AGN * APEX, 0), model=model_file(tmp_path, PAPER + extra)
    )
    comparison = fit.compare()
    assert comparison.between("same-as-agn", "agn") == pytest.approx(0, abs=1e-9)
    assert comparison.ln_bayes["cmb"] < comparison.ln_bayes["lopsided"] < comparison.ln_bayes["agn"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr_threshold", "snr_treshold", "network.snr_treshold is not a known setting"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", "format = ", "cannot be read as TOML.*line 3"),
        ('"et-d"', '"et-x"', "no curve is named 'et-x'"),
        ('curve = "et-d"', 'asd_file = "gone.txt"', "cannot read .*gone.txt"),
        ("maximum = 2.5", "maximum = 0.5", "maximum must exceed minimum"),
        ("maximum = 2.5", "maximum = nan", "finite"),
        ("[populations.bns.masses]", "[hypotheses.other]", "populations.bns: masses is missing"),
        ('"rate.kappa"', '"rate.k"', "names no setting"),
        ("uniform = [2.0, 4.0]", "uniform = [4.0, 2.0]", "high must exceed low"),
        ("uniform = [2.2, 2.8]", "uniform = [0.2, 2.8]", "hyperprior reaches impossible values"),
        ("local_rate = 16", "# local_rate = 16", "events_per_year and local_rate"),
        ("uniform = [0.0, 0.05]", "uniform = [0, 370]", "units of c"),
        ('direction = "free"', 'direction = "north"', 'use "free"'),
        ('direction = "free"', "direction = { ra = 3, b = 4 }", "either ra and dec"),
        ("# [hypotheses.twice-cmb]", "[hypotheses.cmb]", "built in"),
        ("populations.bns", "populations.BNS", "with a-z"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        dipole_infer.alpha_priors(model_file(tmp_path, PAPER.replace(old, new)))


def test_an_unknown_model_lists_the_known_ones():
    with pytest.raises(
        dipole_infer.InputError, match="et-2ce, et-2ce-narrow, et-2ce-sites, et-2l, et-ce, lvk-o3"
    ):
        dipole_infer.load_model("et2ce")


def test_the_model_in_an_output_has_its_yearly_counts_and_builds_again():
    record = dipole_infer.simulate(seed=0).truth()["model"]
    assert record["populations"]["bbh"]["events_per_year"] == 75_000
    assert dipole_infer.Model.checked(record, "record") == dipole_infer.load_model()
    record["populations"]["bbh"]["events_per_year"] = 70_000
    with pytest.raises(dipole_infer.InputError, match="exactly one of events_per_year"):
        dipole_infer.Model.checked(record, "record")
