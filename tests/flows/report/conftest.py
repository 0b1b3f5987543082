import shutil

import pytest

from tests.flows.conftest import command, copy_of, impatient, original  # noqa: F401
from tests.flows.projects import DAYS, Project
from tests.flows.report.pages import Report


@pytest.fixture(scope="session")
def finished(original, tmp_path_factory):  # noqa: F811
    """A backfill of two days, and live bids for the next, on which clocks went back. Tests change only a copy."""
    done = Project(shutil.copytree(original.folder, tmp_path_factory.mktemp("finished"), dirs_exist_ok=True))
    assert not done.backfill(days=DAYS[:2]).failures
    # Foresight without reserve takes a fraction of the time.
    assert not done.backfill("market.reserves=[]", days=DAYS[:2], strategies=["perfect-foresight"]).failures
    done.bid(DAYS[2])
    return done


@pytest.fixture
def project(finished, copy_of):  # noqa: F811
    return copy_of(finished)


@pytest.fixture(scope="session")
def report(finished):
    return Report.of(finished, name="whole.html")
