import pytest

import dipole_infer
from dipole_infer.physics.network import Detector, Network
from dipole_infer.simulation.mock import event_counts

PAPER = dipole_infer.load_model()
TWO_LIGOS = Network(detectors=[Detector(curve="aplus", count=2)])


@pytest.mark.parametrize("years", [1, 10, 1000])
def test_the_papers_model_has_the_papers_counts(years):
    assert event_counts(PAPER, years, None) == {"bbh": 75_000 * years, "bns": 100_000 * years}


def test_every_ready_made_model_has_the_same_rates():
    for name in dipole_infer.model_names():
        populations = dipole_infer.load_model(name).populations
        for label, population in PAPER.populations.items():
            assert populations[label].local_rate == population.local_rate


def test_counts_follow_an_edited_network():
    assert event_counts(PAPER.replace(network=TWO_LIGOS), 1, None)["bbh"] < 2000


@pytest.mark.parametrize(
    ("name", "count", "kind"), [("bbh", 75_000, "black holes"), ("bns", 100_000, "neutron stars")]
)
def test_a_count_that_belongs_to_another_network_is_noticed(name, count, kind):
    def message(count, network):
        fixed = {name: PAPER.populations[name].replace(events_per_year=count)}
        return (
            PAPER.replace(populations=fixed, network=network).selections()[name].implausible_rate()
        )

    assert message(count, PAPER.network) is None
    assert f"binary {kind} must merge at" in message(count, TWO_LIGOS)
    assert "give local_rate" in message(count / 100, PAPER.network)
    assert PAPER.replace(network=TWO_LIGOS).selections()[name].implausible_rate() is None
