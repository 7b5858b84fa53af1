"""The mass models against gwpopulation, and populations from samples of hyperparameters."""

import json
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

import dipole_infer
from dipole_infer import InputError
from dipole_infer.config.hyperparameter_samples import MASS_NAMES
from dipole_infer.config.model import model_notes, stored_model
from dipole_infer.physics.alpha import cross_covariance
from dipole_infer.physics.masses import BrokenPowerLawTwoPeaks, PowerLawPeak
from dipole_infer.simulation.simulator import Simulator
from support import without_sites

PEAK = {"alpha": 3.4, "beta": 1.1, "mmin": 5.1, "mmax": 87.0, "delta_m": 4.8}
PEAK |= {"mpp": 34.0, "sigpp": 3.6, "lam": 0.03}
# Medians of GWTC-5, at second hand.
BROKEN = {"alpha_1": 1.48, "alpha_2": 5.42, "break_mass": 37.45, "beta": 1.04}
BROKEN |= {"mpp_1": 9.91, "sigpp_1": 0.78, "mpp_2": 32.33, "sigpp_2": 5.73}
BROKEN |= {"lam_0": 0.40, "lam_1": 0.55, "mlow_1": 4.49, "delta_m_1": 3.53}
BROKEN |= {"mlow_2": 3.46, "delta_m_2": 4.81}

# gwpopulation divides 0 by 0 outside a model's range, and then replaces the result.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:gwpopulation")


@pytest.fixture(scope="module")
def gwpopulation():
    with warnings.catch_warnings(action="ignore"):
        import gwpopulation
    return gwpopulation


def ours(kind, theirs, **fixed):
    return kind(
        **{key: theirs[name] for key, name in MASS_NAMES[kind].items() if name in theirs}, **fixed
    )


def assert_follows(masses, primary_density, secondary_density, lowest):
    """Each quantile must have its share of the density below it, even in the far tail."""
    mass = np.geomspace(lowest, 300, 100_000)
    below = cumulative_trapezoid(primary_density(mass), mass, initial=0)
    first = np.array([0.01, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999, 0.9999, 0.99999])
    primary, secondary = masses.pair(first, np.full(len(first), 0.3))
    above = 1 - np.interp(primary, mass, below / below[-1])
    np.testing.assert_allclose(above, 1 - first, rtol=0.02)
    for heavier, lighter in zip(primary, secondary, strict=True):
        mass = np.linspace(lowest, heavier, 20_000)
        below = cumulative_trapezoid(secondary_density(heavier, mass), mass, initial=0)
        assert np.interp(lighter, mass, below / below[-1]) == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("change", [{}, {"mmax": 45.0, "sigpp": 9.0, "beta": -1.0, "lam": 0.2}])
def test_power_law_peak_is_gwpopulations(gwpopulation, change):
    theirs = PEAK | change
    model = gwpopulation.models.mass.SinglePeakSmoothedMassDistribution(
        mmin=2, mmax=300, cache=False
    )
    primary = {key: value for key, value in theirs.items() if key != "beta"}

    def secondary_density(heavier, lighter):
        pairs = {"mass_1": np.full(len(lighter), heavier), "mass_ratio": lighter / heavier}
        return model.p_q(pairs, beta=theirs["beta"], mmin=theirs["mmin"], delta_m=theirs["delta_m"])

    assert_follows(
        ours(PowerLawPeak, theirs, peak_maximum=100),
        lambda mass: model.p_m1({"mass_1": mass}, **primary, gaussian_mass_maximum=100),
        secondary_density,
        theirs["mmin"],
    )


def test_the_broken_power_law_is_made_of_gwpopulations_parts(gwpopulation):
    mass_models, given = gwpopulation.models.mass, BROKEN
    taper, low = mass_models.BaseSmoothedMassDistribution.smoothing, given["mlow_1"]

    def primary_density(mass):
        fraction = (given["break_mass"] - low) / (300 - low)
        power_law = mass_models.double_power_law_primary_mass(
            mass, given["alpha_1"], given["alpha_2"], low, 300, fraction
        )
        first, second = (
            gwpopulation.utils.truncnorm(mass, given[f"mpp_{i}"], given[f"sigpp_{i}"], 300, low)
            for i in (1, 2)
        )
        mixture = 0.40 * power_law + 0.55 * first + 0.05 * second
        return mixture * taper(mass, low, 300, given["delta_m_1"])

    def secondary_density(_, lighter):
        return lighter ** given["beta"] * taper(lighter, given["mlow_2"], 300, given["delta_m_2"])

    assert_follows(
        ours(BrokenPowerLawTwoPeaks, given), primary_density, secondary_density, given["mlow_2"]
    )


def test_the_quadrature_of_the_broken_power_law_agrees_with_its_draws():
    model = dipole_infer.load_model("lvk-o3")
    population = model.populations["bbh"].replace(
        masses=ours(BrokenPowerLawTwoPeaks, BROKEN), hyperpriors={}
    )
    selection = model.replace(populations={"bbh": population}).selections()["bbh"]
    truth = Simulator("", selection, np.zeros(3), np.zeros(3)).detections(
        np.random.default_rng(0), 20_000
    )
    for drawn, nodes in (
        (truth.distance, selection._grid.distance),
        (truth.chirp_mass, selection._grid.chirp_mass),
    ):
        assert abs(drawn.mean() - selection._grid.mean(nodes)) < 3 * drawn.std() / np.sqrt(
            len(drawn)
        )


def samples(centre=PEAK, size=400, correlation=0.0):
    first, second = np.random.default_rng(0).standard_normal((2, size))
    slope = "alpha" if "alpha" in centre else "alpha_1"
    table = {name: np.full(size, value) for name, value in centre.items()}
    table[slope] = table[slope] + 0.4 * (correlation * first + np.sqrt(1 - correlation**2) * second)
    return table | {"lamb": 2.7 + 0.5 * first, "rate": np.full(size, 20.0), "mu_chi": second}


def with_samples(source, **settings):
    entry = {"hyperposterior": source} | settings
    return without_sites("lvk-o3").replace(populations={"bbh": entry})


def prior_of(model):
    return dipole_infer.alpha_priors(model)["bbh"]


def test_the_prior_keeps_the_samples_correlations():
    """The samples are Gaussian in two slopes, so Gauss-Hermite nodes give the true widths."""

    def alphas(slope, gamma):
        masses = ours(PowerLawPeak, PEAK | {"alpha": slope}, peak_maximum=100)
        entry = {"masses": masses, "rate": {"gamma": gamma}, "local_rate": 20}
        return (
            without_sites("lvk-o3").replace(populations={"bbh": entry}).selections()["bbh"].alphas()
        )

    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    first, second = np.repeat(nodes, 4), np.tile(nodes, 4)
    widths = []
    for correlation in (-0.9, 0.9):
        slopes = 3.4 + 0.4 * (correlation * first + np.sqrt(1 - correlation**2) * second)
        at_nodes = np.array(list(map(alphas, slopes, 2.7 + 0.5 * first)))
        covariance = np.cov(at_nodes.T, aweights=np.outer(weights, weights).ravel(), bias=True)
        prior = prior_of(with_samples(samples(size=4000, correlation=correlation), alpha_floor=0))
        assert prior.fiducial == pytest.approx(alphas(3.4, 2.7), abs=0.003)
        assert prior.sd == pytest.approx(np.sqrt(np.diag(covariance)), rel=3 / np.sqrt(2 * 256))
        widths.append(prior.sd)
    assert np.abs(np.log(widths[0] / widths[1])).max() > 0.5


def test_weights_move_the_fiducial_population():
    table = samples(size=4000)
    # Tilting a Gaussian by exp(k x) moves it by k times its variance.
    model = with_samples(table | {"log_weight": 2 * table["lamb"] - 900})
    assert model.populations["bbh"].rate.gamma == pytest.approx(2.7 + 2 * 0.25, abs=0.05)
    assert np.mean(model.populations["bbh"].own_samples.samples["rate.gamma"]) == pytest.approx(
        3.2, abs=0.05
    )


def write_popsummary(path, table):
    from popsummary import PopulationResult

    result = PopulationResult(str(path), hyperparameters=list(table))
    result.set_hyperparameter_samples(np.column_stack(list(table.values())))


def write_bilby(path, table):
    with warnings.catch_warnings(action="ignore"):
        from bilby.core.result import Result

        result = Result(
            label="run",
            posterior=pd.DataFrame(table),
            priors={},
            search_parameter_keys=[],
            meta_data={},
        )
        result.save_to_file(str(path), outdir=str(path.parent), extension=path.suffix[1:])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("summary.h5", write_popsummary),
        ("result.json", write_bilby),
        ("result.hdf5", write_bilby),
        ("samples.csv", lambda path, table: pd.DataFrame(table).to_csv(path)),
    ],
)
def test_the_files_of_other_tools(name, write, tmp_path):
    table = samples(BROKEN)
    write(tmp_path / name, table)
    found, expected = (with_samples(each).populations["bbh"] for each in (tmp_path / name, table))
    assert found.masses.model == "broken-power-law-two-peaks"
    assert found.local_rate == 20
    for key, values in expected.own_samples.samples.items():
        assert found.own_samples.samples[key] == pytest.approx(values)


def test_the_notes_say_what_was_used_and_what_was_not():
    own = dipole_infer.load_model("lvk-o3").populations["bbh"].to_dict()
    model = with_samples(samples(BROKEN), **own)
    notes = " ".join(model_notes(model))
    assert "Passed over: mu_chi." in notes
    assert "own local_rate gives the count" in notes
    assert "rate.z_peak = 2.0 (with its hyperprior), rate.z_max = 10.0 (fixed)" in notes
    assert "replace the hyperpriors on rate.gamma, masses.slope" in notes
    assert set(model.populations["bbh"].hyperpriors) == {"rate.kappa", "rate.z_peak"}


def test_gwpopulations_kappa_is_our_gamma_plus_kappa(gwpopulation):
    table = samples() | {
        "gamma": np.full(400, 2.5),
        "kappa": np.full(400, 6.0),
        "z_peak": np.full(400, 1.7),
    }
    rate = with_samples(table, columns={"lamb": "none"}).populations["bbh"].rate
    redshift = np.linspace(0, 5, 20)
    theirs = gwpopulation.models.redshift.MadauDickinsonRedshift(z_max=10)
    np.testing.assert_allclose(
        rate.relative(redshift), theirs.psi_of_z(redshift, gamma=2.5, kappa=6.0, z_peak=1.7)
    )


def test_a_stored_model_has_its_samples_and_runs_share_them():
    model = with_samples(samples(), hyperpriors={"rate.kappa": {"uniform": [2, 4]}}, alpha_floor=0)
    stored = stored_model(json.loads(json.dumps(model.to_dict())), "A fit")
    assert stored == model
    assert len(json.dumps(model.model_dump())) < 3000
    first = prior_of(stored)
    second = prior_of(model.replace(network=model.network.replace(snr_threshold=10)))
    assert (np.diag(cross_covariance(first, second)) > 0.95 * first.sd * second.sd).all()


def changed(**columns):
    return {name: values for name, values in (samples() | columns).items() if values is not None}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"slope": np.ones(400), "top": np.ones(400)}, "none of gwpopulation's names"),
        (changed(mmin=None, m_low=np.full(400, 5.0)), r"lacks mmin.* m_low.* columns = "),
        (changed(mpp_1=np.full(400, 9.0)), "which has no mpp_1"),
        (changed(lam=np.r_[np.zeros(397), 2, 2, 2]), "3 samples lie outside.* 397.* is lam"),
        (changed(mmax=np.full(400, 6.0)), "400 samples lie outside.* must exceed minimum"),
        (changed(beta=np.r_[np.ones(399), np.nan]), "'beta' is not a number in 1 samples"),
        (changed(lamb=None, kappa=np.ones(400)), 'lamb = "kappa"'),
        (changed(k=np.ones(400)), "both 'lamb' and 'k'"),
        (changed(rate=None), "local_rate or events_per_year"),
        (samples(size=10), "worth 10 equal samples"),
    ],
)
def test_faults_in_the_samples(table, message):
    with pytest.raises(InputError, match=message):
        with_samples(table)


def test_the_advice_for_those_faults_works():
    table = changed(mmin=None, m_low=np.full(400, 5.0), mmax=None, lamb=None, kappa=np.ones(400))
    columns = {"mmin": "m_low", "lamb": "kappa"}
    population = with_samples(table, columns=columns, masses={"maximum": 90}).populations["bbh"]
    assert (population.masses.minimum, population.masses.maximum, population.rate.gamma) == (
        5,
        90,
        1,
    )


def test_the_samples_of_4ogc(shared_data):
    path = shared_data / "populations" / "4ogc-power-law-peak.csv"
    population, medians = with_samples(path).populations["bbh"], pd.read_csv(path).median()
    found = population.local_rate, population.rate.gamma, population.masses.peak_mean
    assert found == pytest.approx(tuple(medians[["R0", "k", "mu_m"]]), rel=1e-3)


def test_real_searches_have_our_alphas(gwpopulation, shared_data):
    """Reweight found injections to our population, as seen from ahead and from behind."""
    from astropy.cosmology import Planck15

    with h5py.File(shared_data / "populations" / "found-injections.h5") as file:
        found = {name: values[()] for name, values in file["selection"].items()}
    grid = np.linspace(1e-4, 3, 3000)
    distances = Planck15.luminosity_distance(grid).value
    per_distance = Planck15.differential_comoving_volume(grid).value / np.gradient(distances, grid)
    per_distance *= (1 + grid) ** 1.7 / (1 + ((1 + grid) / 3) ** 5.7)
    distance = np.interp(found["redshift"], grid, distances)
    primary, ratio = found["mass_1_source"] * (1 + found["redshift"]), found["mass_ratio"]
    chirp = primary * ratio**0.6 / (1 + ratio) ** 0.2
    slope = np.interp(found["redshift"], grid, np.gradient(distances, grid))
    drawn = found["prior"] / slope / (1 + found["redshift"])  # in distance and detector-frame mass
    masses = gwpopulation.models.mass.SinglePeakSmoothedMassDistribution(cache=False)

    def weights(doppler):
        redshift = np.interp(distance * doppler, distances, grid)
        at_rest = {"mass_1": primary * doppler / (1 + redshift), "mass_ratio": ratio}
        density = masses(at_rest, **PEAK) * np.interp(redshift, grid, per_distance) / (1 + redshift)
        return doppler**2 * density / drawn

    ahead, behind = weights(np.exp(0.02)), weights(np.exp(-0.02))

    def alphas(rows):
        count = np.log(ahead[rows].sum() / behind[rows].sum()) / 0.04
        means = [
            [np.average(x[rows], weights=w[rows]) for x in (distance, chirp)]
            for w in (behind, ahead)
        ]
        return [1 + count / 2, *np.log(np.divide(*means)) / 0.04]

    resamples = np.random.default_rng(0).integers(len(ratio), size=(100, len(ratio)))
    error = np.std([alphas(rows) for rows in resamples], axis=0)
    model = dipole_infer.alpha_priors("lvk-o3")["bbh"].fiducial
    assert (abs(alphas(slice(None)) - model) < 3 * error).all()
    assert error.max() < 0.04
