import pytest

from tests.warehouse.fetch.projects import Project


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Project(tmp_path, monkeypatch) as made:
        yield made
