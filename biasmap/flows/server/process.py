"""The process of a Prefect server that biasmap starts. See `biasmap.flows.server.launch` for the other end.

It prints its API's address when it is ready. A line on its input stops it in order, and the end of its
input, which means that the parent has died, at once.
"""

import asyncio
import gc
import os
import socket
import sqlite3
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

_SQLITE = "sqlite+aiosqlite:///"
_USUAL_PORT = 4200


def _watch_parent(stop: threading.Event) -> None:
    while os.read(0, 1):
        stop.set()
    os._exit(0)


def _listen(lasting: bool) -> socket.socket:
    if lasting:
        with suppress(OSError):  # taken
            return socket.create_server(("127.0.0.1", _USUAL_PORT))
    return socket.create_server(("127.0.0.1", 0))


async def _prepare_database() -> None:
    """Create or upgrade Prefect's database. Prefect's own start-up fails when two do that at once."""
    from filelock import FileLock
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(home / "biasmap-start.lock"):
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


async def _serve(app: Any, listener: socket.socket, address: str, stop: threading.Event) -> None:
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
        print(address, flush=True)
        os.dup2(2, 1)  # nobody reads the pipe from here on
    while not stop.is_set() and not running.done():
        await asyncio.sleep(0.02)
    server.should_exit = True
    await running
    os._exit(0)  # the rest of a shutdown takes a second, and saves nothing


def main(lasting: bool) -> None:
    stop = threading.Event()
    threading.Thread(target=_watch_parent, args=[stop], daemon=True).start()
    gc.disable()  # start-up makes many objects and no garbage
    listener = _listen(lasting)
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"  # _prepare_database does it
    os.environ["PREFECT_SERVER_UI_API_URL"] = address

    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:  # else a profile names a server, as the parent will find
        from prefect.server.api.server import create_app

        asyncio.run(_serve(create_app(ephemeral=not lasting), listener, address, stop))


if __name__ == "__main__":
    main(lasting=sys.argv[1] == "lasting")
