import shutil
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from flows.cli.application import app
from flows.cli.commands import common
from tests.flows.projects import Project
from warehouse.results import outbox, temporary_copy


class NoLaunch(ExitStack):
    def __init__(self, folder):
        super().__init__()

    def proceed(self):
        pass

    def is_over(self):
        return True


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    return Project.generated(tmp_path_factory.mktemp("original"))


@pytest.fixture
def copy_of(tmp_path_factory):
    def copy(source):
        return Project(shutil.copytree(source.folder, tmp_path_factory.mktemp("project"), dirs_exist_ok=True))

    return copy


@pytest.fixture
def project(original, copy_of):
    """An `ercot` project with generated history and no results."""
    return copy_of(original)


@pytest.fixture(scope="session")
def plain_backfill(original, tmp_path_factory):
    """The same after a backfill of `fleet` in one process. Tests that change it take a copy."""
    done = Project(shutil.copytree(original.folder, tmp_path_factory.mktemp("plain"), dirs_exist_ok=True))
    assert not done.backfill().failures
    return done


@pytest.fixture
def command(monkeypatch):
    """Runs a command line in a folder, in this process and without Prefect."""
    monkeypatch.setattr(common, "enter_prefect", lambda launch: False)
    monkeypatch.setattr(common, "launch_prefect", NoLaunch)

    def run(folder, *arguments):
        monkeypatch.chdir(folder)
        return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)

    return run


@pytest.fixture
def no_prefect_start(command, monkeypatch):
    """Fails the test if a command gets as far as starting Prefect."""
    monkeypatch.setattr(common, "enter_prefect", lambda launch: pytest.fail("Prefect was started"))


@pytest.fixture
def impatient(monkeypatch):
    """No waiting for a warehouse that the test is holding on purpose."""
    for module in (outbox, temporary_copy):
        monkeypatch.setattr(module, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr("warehouse.fetch.replies.BUSY_SECONDS", 0)
