import pytest

from tests.warehouse.projects import Project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="session")
def published(shared):
    return shared / "data" / "published"
