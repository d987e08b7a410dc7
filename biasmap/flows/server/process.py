"""The process of a Prefect server that biasmap starts. See `biasmap.flows.server.launch` for the other end.

When it is ready it prints its API's address, its secret, and the file that holds that, as JSON. A line on its
input stops it in order, and the end of its input, which means that the parent has died, at once.
"""

import asyncio
import gc
import json
import os
import socket
import sqlite3
import sys
import threading
from contextlib import closing, suppress
from functools import reduce
from pathlib import Path
from typing import Any

from filelock import FileLock

from biasmap.core.errors import BiasmapError
from biasmap.flows.server import access

_SQLITE = "sqlite+aiosqlite:///"
# Prefect's settings below `server`, by their paths.
_LASTING = {
    "ui.show_promotional_content": "false",
    # Not "flow_runs", which would take the user's other flows too. `history` prunes ours.
    "services.db_vacuum.enabled": "events,orphans",
}
_TEMPORARY = {
    "ui.enabled": "false",
    "register_blocks_on_start": "false",
    "memoize_block_auto_registration": "false",
    # Nobody watches this server, so it needs no event feed or automations, and may write task runs in bulk.
    "services.triggers.enabled": "false",
    "services.event_persister.enabled": "false",
    "services.task_run_recorder.batch_size": "500",
}
# What no flow run asks of a temporary server. Building the API's routes takes a third of its start.
_UNUSED_ROUTES = ("/automations", "/collections", "/deployments", "/saved_searches", "/ui/", "/work_")
_UNUSED_ACTIONS = ("/bulk", "/count", "/history", "/lateness", "/paginate")


def _watch_parent() -> threading.Event:
    """An event for the parent's request to stop.

    The pipe is first moved off standard input. On Windows, a library that looks at that as it loads hangs
    while another thread reads it (numpy issue 24290).
    """
    pipe, stop = os.dup(0), threading.Event()
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def watch() -> None:
        while os.read(pipe, 1):
            stop.set()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    return stop


def _listen(port: int) -> socket.socket:
    with suppress(OSError):  # taken
        return socket.create_server(("127.0.0.1", port))
    return socket.create_server(("127.0.0.1", 0))


def _start_lock(home: Path) -> Any:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    return FileLock(home / "biasmap-start.lock")


def _secret(settings: Any, lasting: bool) -> tuple[str, str]:
    """The user's own secret, or else ours; and the file that holds it, if one does."""
    if own := settings.server.api.auth_string or settings.api.auth_string:
        return own.get_secret_value(), ""
    if not lasting:
        return access.new_secret(), ""
    with _start_lock(settings.home):
        return access.lasting_secret(settings.home), str(settings.home / access.SECRET_FILE)


def _configure(settings: Any, lasting: bool, port: int, secret: str) -> None:
    """Change Prefect's defaults. What the user has set, in a variable, a profile or a file, stays."""
    from prefect.context import refresh_global_settings_context

    defaults = (_LASTING if lasting else _TEMPORARY) | {
        "api.cors_allowed_origins": f"http://127.0.0.1:{port},http://localhost:{port}",
        "ui.api_url": f"http://127.0.0.1:{port}/api",
    }
    for path, value in defaults.items():
        *groups, name = path.split(".")
        if name not in reduce(getattr, groups, settings.server).model_fields_set:
            os.environ[f"PREFECT_SERVER_{path.replace('.', '_').upper()}"] = value
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ["PREFECT_API_AUTH_STRING"] = secret
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"  # _prepare_database does it
    refresh_global_settings_context()


def _leave_out_unused_routes() -> None:
    """Call this before Prefect's API is imported."""
    from prefect.server.utilities.server import PrefectRouter

    add = PrefectRouter.add_api_route

    def add_if_used(router: Any, path: str, *args: Any, **options: Any) -> None:
        if not router.prefix.startswith(_UNUSED_ROUTES) and not path.startswith(_UNUSED_ACTIONS):
            add(router, path, *args, **options)

    PrefectRouter.add_api_route = add_if_used  # type: ignore[assignment]


async def _prepare_database() -> None:
    """Create or upgrade Prefect's database. Prefect's own start-up fails when two do that at once."""
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    with _start_lock(home):
        url = provide_database_interface().database_config.connection_url
        database = Path(url.removeprefix(_SQLITE))
        if database == home / "prefect.db" and not database.exists():
            # Made aside, since a run that is killed halfway would leave it unusable.
            for leftover in [*home.glob("biasmap-new.db*"), *home.glob("prefect.db-*")]:
                leftover.unlink()
            draft, whole = home / "biasmap-new.db", home / "biasmap-new.db.whole"
            with temporary_database_config(AioSqliteConfiguration(connection_url=f"{_SQLITE}{draft}")):
                await provide_database_interface().create_db()
                await (await provide_database_interface().engine()).dispose()
            with closing(sqlite3.connect(draft)) as source, closing(sqlite3.connect(whole)) as copy:
                source.backup(copy)
            whole.replace(database)
            for leftover in home.glob("biasmap-new.db*"):
                with suppress(OSError):  # still open, on Windows
                    leftover.unlink()
        else:
            await provide_database_interface().create_db()


async def _serve(app: Any, listener: socket.socket, announcement: str, stop: threading.Event) -> None:
    import uvicorn

    server = uvicorn.Server(
        uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    )
    await _prepare_database()
    running = asyncio.create_task(server.serve([listener]))
    while not server.started and not running.done():
        await asyncio.sleep(0.02)
    gc.freeze()
    gc.enable()
    if server.started:
        print(announcement, flush=True)
        os.dup2(2, 1)  # nobody reads the pipe from here on
    while not stop.is_set() and not running.done():
        await asyncio.sleep(0.02)
    server.should_exit = True
    await running
    os._exit(0)  # the rest of a shutdown takes a second, and saves nothing


def main(lasting: bool) -> None:
    stop = _watch_parent()
    gc.disable()  # start-up makes many objects and no garbage
    os.environ.setdefault("PY_KEY_VALUE_DISABLE_BEARTYPE", "true")  # a dependency's type checks load slowly

    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:  # a profile names a server, as the parent will find
        return
    listener = _listen(settings.server.api.port if lasting else 0)
    port = listener.getsockname()[1]
    secret, file = _secret(settings, lasting)
    _configure(settings, lasting, port, secret)
    if not lasting:
        _leave_out_unused_routes()

    from prefect.server.api.server import create_app

    announcement = json.dumps([f"http://127.0.0.1:{port}/api", secret, file])
    asyncio.run(_serve(create_app(ephemeral=not lasting), listener, announcement, stop))


if __name__ == "__main__":
    try:
        main(lasting=sys.argv[1] == "lasting")
    except (BiasmapError, OSError) as error:
        sys.exit(str(error))
