"""Finding and building a new project's Prefect database.

The server would run its migrations through an asynchronous driver, which hands each of some 8,000 statements to another
thread and back. The same migrations take half the time on a plain connection.
"""

import logging
import os
import re
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory


def quote_path() -> None:
    """Prefect puts its folder into a URL as it is, where ? and % mean something else. Call this before importing it."""
    from sqlalchemy import URL, make_url

    driver, path = "sqlite+aiosqlite", str(Path(os.environ["PREFECT_HOME"], "prefect.db"))
    is_users = any(re.fullmatch(r"PREFECT_\w+_DATABASE_(CONNECTION_URL|DRIVER|NAME)", name) for name in os.environ)
    if is_users or make_url(f"{driver}:///{path}").database == path:
        return
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = URL.create(driver, database=path).render_as_string()


def build_if_missing() -> None:
    """It only saves time: the server still migrates what it finds, and after any failure here it finds nothing."""
    try:
        if (path := _sqlite_file()) and not path.exists():
            with TemporaryDirectory(prefix="building-", dir=path.parent) as folder:
                _migrate(built := Path(folder, path.name))
                os.link(built, path)  # Unlike a rename, this never replaces one that another command has just made.
    except Exception as error:
        logging.getLogger(__name__).warning("Prefect builds its database itself: %r", error)


def _sqlite_file() -> Path | None:
    from prefect.server.database import provide_database_interface
    from sqlalchemy import make_url

    url = make_url(provide_database_interface().database_config.connection_url)
    is_file = url.get_backend_name() == "sqlite" and not url.query and Path(url.database or "").is_absolute()
    return Path(str(url.database)) if is_file else None


def _migrate(path: Path) -> None:
    from alembic.operations import Operations
    from alembic.runtime.migration import MigrationContext, MigrationStep
    from alembic.script import ScriptDirectory
    from prefect.server.database import provide_database_interface
    from prefect.server.database.alembic_commands import alembic_config
    from sqlalchemy import URL, NullPool, create_engine

    database, config = provide_database_interface(), alembic_config()
    config.set_main_option("version_locations", str(database.orm.versions_dir).replace("%", "%%"))
    config.set_main_option("prepend_sys_path", "")  # The working folder may have modules of its own.
    scripts = ScriptDirectory.from_config(config)
    steps = [MigrationStep.upgrade_from_script(scripts.revision_map, script) for script in scripts.walk_revisions()]
    # Tables that a migration creates take the names of their constraints from this metadata.
    options = {"fn": lambda *_: steps[::-1], "script": scripts, "target_metadata": database.Base.metadata}
    engine = create_engine(URL.create("sqlite", database=str(path)), poolclass=NullPool)
    with engine.connect() as connection, warnings.catch_warnings(action="ignore"):
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        connection.commit()
        context = MigrationContext.configure(connection, opts=options | {"transaction_per_migration": True})
        with Operations.context(context):
            context.run_migrations()
        connection.commit()
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    with path.open("rb+") as file:
        os.fsync(file.fileno())
