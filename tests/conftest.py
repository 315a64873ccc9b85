import matplotlib
import pytest
from linearmodels.datasets import card as card_dataset

from subar_sm import IV2SLS
from tests.examples import CARD, simulated

matplotlib.use("Agg")


@pytest.fixture
def data():
    return simulated()


@pytest.fixture(scope="session")
def card():
    return card_dataset.load()


@pytest.fixture(scope="session")
def card_fit(card):
    return IV2SLS.from_formula(CARD, card).fit()
