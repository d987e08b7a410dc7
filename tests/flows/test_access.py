"""Secrets, a user's own settings, and proxies."""

import json
import os

import httpx
import pytest

from biasmap.flows.server import access
from biasmap.pipeline.batches.child_process import start_module

JOIN = """
import os, pathlib
from biasmap.core.errors import BiasmapError
from biasmap.flows.server.launch import Server
from prefect.context import refresh_global_settings_context

def join(**changes):
    before = dict(os.environ)
    os.environ.update(changes)
    refresh_global_settings_context()
    try:
        with Server() as server:
            server.connect()
        print("joined")
    except BiasmapError as error:
        print(error)
    os.environ.clear()
    os.environ.update(before)
"""


def test_joining_a_server_with_a_wrong_or_no_password_and_odd_proxies(configured, api, tmp_path):
    script = f"""{JOIN}
join(ALL_PROXY="socks4://127.0.0.1:1")
join(PREFECT_API_AUTH_STRING="biasmap:guess")
join(PREFECT_API_AUTH_STRING="")
file = pathlib.Path(os.environ["PREFECT_HOME"], {access.SECRET_FILE!r})
file.touch(0o600)
file.write_text(os.environ["PREFECT_API_AUTH_STRING"])
join(PREFECT_API_AUTH_STRING="")
from biasmap.flows.server import access
access.is_loopback = lambda url: False  # as for a server on another machine
join(ALL_PROXY="socks4://me:guess@127.0.0.1:1", NO_PROXY="", no_proxy="")
join(ALL_PROXY="socks4://127.0.0.1:1")
"""
    output = configured.finish(configured.python("-c", script))
    expected = (
        "joined",
        "refuses our password",
        "refuses our password",
        "joined",
        "the proxy cannot",
        "joined",
    )
    assert [text in line for text, line in zip(expected, output.splitlines(), strict=True)] == [True] * 6
    assert "guess" not in output and api.secret not in output


def test_a_users_own_settings_win(first_home, tmp_path):
    (tmp_path / "profiles.toml").write_text(
        'active = "lab"\n[profiles.lab]\nPREFECT_SERVER_API_AUTH_STRING = "me:mine"\n'
        'PREFECT_SERVER_CORS_ALLOWED_ORIGINS = "http://lab.example"\n'
    )
    settings = {"PREFECT_HOME": str(first_home), "PREFECT_PROFILES_PATH": str(tmp_path / "profiles.toml")}
    with start_module("biasmap.flows.server.process", "temporary", env=settings) as server:
        url, secret, file = json.loads(server.stdout.readline())
        assert (secret, file) == ("me:mine", "")
        origin = {"Origin": "http://lab.example"}
        reply = httpx.get(f"{url}/hello", auth=("me", "mine"), headers=origin, trust_env=False, timeout=60)
        assert reply.raise_for_status().headers["access-control-allow-origin"] == origin["Origin"]


def test_the_password_lasts_unless_others_could_read_it(tmp_path):
    first = access.lasting_secret(tmp_path)
    assert access.lasting_secret(tmp_path) == first
    (file,) = tmp_path.iterdir()
    file.chmod(0o644)
    assert access.lasting_secret(tmp_path) != first
    assert file.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("host", ["127.0.0.1", "127.3.2.1", "localhost", "LOCALHOST.", "[::1]", "0.0.0.0"])
def test_loopback(host):
    assert access.is_loopback(f"http://me:pw@{host}:4200/api")
    assert not access.is_loopback(f"http://{host.strip('[]:.')}.example/api")


def test_a_script_keeps_its_proxy_for_all_but_loopback(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    access.exempt_loopback()
    assert os.environ == {}
    os.environ |= {"https_proxy": "http://proxy.example", "NO_PROXY": ".lab"}
    for _ in range(2):
        access.exempt_loopback()
        assert os.environ["no_proxy"] == os.environ["NO_PROXY"] == ".lab,127.0.0.1,localhost,::1"
