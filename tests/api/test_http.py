"""HTTP as clients and proxies expect it."""

import re
from urllib.parse import urljoin

import httpx
import pytest

from api import streams
from indexer.store import events
from indexer.worker.connection import session
from tests.support.services import Api, Listener, fails
from tests.support.spec import alice, bob

HTML = {"Accept": "text/html"}


@pytest.fixture
def paths(chain, sync, api):
    """Every route, with ids that exist."""
    table, go = chain.table(game="chess", ranked=True), chain.table(game="go")
    table.moves(["f2f3", "e7e5", "g2g4", "d8h4"])
    offer = chain.lobby("LFG", alice, data="play chess")
    chain.lobby("PRO", alice, data='{"name": "Alice"}')
    chain.confirm()
    sync()
    known = {"txid": table.id, "player": alice.hex, "opponent": bob.hex, "height": 1}
    return [
        path.format(
            id=offer.id if "lobby" in path else go.id if "sgf" in path else table.id, **known
        )
        for path, operations in api.get("/openapi.json")["paths"].items()
        if "get" in operations
    ]


def test_head_answers_as_get_does_on_every_route(paths, api):
    for path in [*paths, "/", "/openings", "/docs", "/static/site.css", "/nowhere"]:
        head = api.http.head(path)
        with api.http.stream("GET", path) as get:
            assert (head.status_code, head.content) == (get.status_code, b""), path
        for name in ("content-type", "etag", "content-disposition"):
            assert head.headers.get(name) == get.headers.get(name), path
    for _ in range(streams.MAX_EXPORTS + 1):
        assert api.http.head("/v1/games", headers={"Accept": "application/x-ndjson"}).is_success
    assert api.http.delete("/v1/games").headers["allow"] == "GET, HEAD"


def test_what_has_an_etag_is_not_sent_twice(paths, api, database):
    tagged = {
        path: api.http.head(path).headers.get("etag") for path in [*paths, "/static/icon.svg"]
    }
    tagged = {path: tag for path, tag in tagged.items() if tag}
    assert len(tagged) == 3
    for path, tag in tagged.items():
        for known in (tag, f'"other", W/{tag}', "*"):
            response = api.request(path, {"If-None-Match": known})
            assert (response.status_code, response.content) == (304, b""), path
            assert response.headers["etag"] == tag
        assert api.request(path, {"If-None-Match": '"other"'}).status_code == 200
    with Api(database, cors_origins=["*"]) as open_api:
        origin, path = {"Origin": "https://games.example"}, next(iter(tagged))
        assert "ETag" in open_api.request(path, origin).headers["access-control-expose-headers"]
        asked = {
            "Access-Control-Request-Method": "HEAD",
            "Access-Control-Request-Headers": "if-none-match",
        }
        assert open_api.http.options(path, headers=origin | asked).is_success


@pytest.mark.parametrize(
    ("prefix", "configured", "stripped"),
    [("/my/chess", True, False), ("/games", True, True), ("/chess", False, True)],
)
def test_under_a_prefix_every_link_stays_inside_it(paths, database, prefix, configured, stripped):
    headers = HTML if configured else HTML | {"X-Forwarded-Prefix": prefix}
    with Api(database, root_path=prefix if configured else "") as api:

        def fetch(url):
            assert url.startswith(f"{prefix}/"), url
            method = "HEAD" if "/v1/events" in url else "GET"
            return api.http.request(method, url.removeprefix(prefix * stripped), headers=headers)

        waiting, kinds = [f"{prefix}/", f"{prefix}/search?q=ali"], set()
        while waiting:
            response = fetch(url := waiting.pop())
            assert response.status_code == 200, url
            links = re.findall(
                r"""(?:href=|src=|action=|events=|url: )["']([^"'#]+)""", response.text
            )
            for link in links if "text/html" in response.headers["content-type"] else ():
                target = urljoin(url, link.replace("&amp;", "&"))
                if (kind := re.sub(r"\w{30,}|\?.*", "", target)) not in kinds:
                    kinds.add(kind)
                    waiting.append(target)
        assert {
            f"{prefix}/{kind}" for kind in ("openapi.json", "players//vs/", "v1/games//pgn")
        } < kinds
        assert fetch(f"{prefix}/openapi.json").json()["servers"] == [{"url": prefix}]
        for start in (f"/search?q={alice.hex}", "/v1/games/"):
            assert fetch(httpx.URL(fetch(prefix + start).headers["location"]).path).is_success
        assert fetch(f"{prefix}/v1/nothing").headers["content-type"] == "application/problem+json"
        assert api.get("/healthz")


def test_a_prefix_is_a_plain_path(api, database):
    for hostile in ("//other.example", '/"><b>', "/../x", "https://other.example"):
        assert 'href="/static/' in api.request("/", HTML | {"X-Forwarded-Prefix": hostile}).text
    assert "a plain path" in fails("api", "--database-url", database, "--root-path", "/a b")


def test_a_client_that_resumes_from_before_the_log_is_told_to_start_over(
    chain, sync, api, database
):
    for _ in range(5):
        chain.table()
    sync()
    with session(database) as connection, connection.begin():
        events.trim(connection, 2)
    with Listener(api, 1) as late, Listener(api, 4) as recent:
        table = chain.table()
        sync()
        assert late.take(2) == [("reset", None), ("message", table.id)]
        assert [kind for kind, _ in recent.take(2)] == ["message"] * 2
