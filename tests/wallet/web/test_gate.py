"""The page spends money, so only the link's holder may drive it."""

import json
import signal

import httpx
import psutil
import pytest

from tests.support.cheat import Cheat
from tests.support.liar import Liar
from tests.support.services import fails
from tests.support.wallets import start


@pytest.fixture
def http():
    with httpx.Client(trust_env=False, timeout=60) as client:
        yield client


def origin_of(link):
    return link.rsplit("/", 2)[0]


def test_a_request_needs_the_secret_the_host_and_the_origin(chain, pair, serve, http):
    id, link = start(pair), serve(pair[0], afresh=True)
    origin, form = origin_of(link), {"game": id, "head": id}
    port, own = origin.rsplit(":")[-1], {"Origin": origin}
    for url, headers in [
        (f"{origin}/", own),
        (f"{link[:-2]}/", own),
        (f"{origin}/%E2%82%AC/", own),
        (link, {}),
        (link, {"Origin": "null"}),
        (link, {"Origin": "http://127.0.0.1:1"}),
        (link, {"Origin": f"{origin}.example.com"}),
        (link, {"Host": f"example.com:{port}", "Origin": f"http://example.com:{port}"}),
    ]:
        assert http.post(f"{url}do/resign", json=form, headers=headers).status_code == 403
    for path in ("", "profile", "static/page.js", "pulse/9"):
        assert http.get(f"{origin}/{path}").status_code == 403
        assert http.get(link + path, headers={"Host": f"example.com:{port}"}).status_code == 403
        assert http.get(link + path, headers={"Origin": "http://example.com"}).status_code == 403
    assert http.get(f"{link}do/resign", params=form).status_code == 405
    assert http.post(f"{link}do/resign", json={"game": id}, headers=own).status_code == 409
    assert http.post(f"{link}do/resign", content=b"[", headers=own).status_code == 400
    assert chain.mempool == [id]
    assert http.post(f"{link}do/resign", json=form, headers=own).status_code == 200

    process, page = psutil.Process(serve.process.pid), http.get(link + "profile")
    listening = [one.laddr.ip for one in process.net_connections() if one.status == "LISTEN"]
    assert listening == ["127.0.0.1"] and link.split("/")[-2] not in " ".join(process.cmdline())
    assert "set-cookie" not in page.headers and pair[0].key.secret.secret.hex() not in page.text
    assert "leave out --port" in fails("wallet", "web", "--as", "ann", "--port", port)
    serve.process.terminate()
    assert serve.process.wait(30) == -signal.SIGTERM


def test_no_page_can_frame_it_and_no_script_of_anothers_runs(pair, api, serve, browser):
    link = serve(pair[0])
    with Liar(api) as site:
        page, refusals = browser.new_page(), []
        page.on("console", lambda line: refusals.append(line.text))
        page.goto(f"{site.url}/v1/status")
        page.set_content(f'<iframe src="{link}"></iframe>')
        assert any("frame-ancestors" in text for text in refusals)
        page.goto(link)
        page.evaluate(
            """(url) => Promise.all([{src: url}, {text: "window.ran = true"}].map((fields) => {
                const script = Object.assign(document.createElement("script"), fields);
                document.body.append(script);
                return fetch(url).catch(() => null);
            }))""",
            f"{site.url}/v1/fee-rate",
        )
        assert page.evaluate("window.ran") is None and "/v1/fee-rate" not in site.asked


def test_the_page_is_drawn_from_the_transactions_and_a_first_move_needs_a_yes(
    chain, api, wallet_of, worker, serve, http
):
    ben = wallet_of("ben")
    cheat = Cheat(chain, api, ben)
    head = cheat.send("e2e4").id
    with Liar(api) as liar:
        liar.lie = lambda _, answer: (
            json.dumps(answer).replace('"e4"', '"h4"').replace('"e2e4"', '"h2h4"').encode()
        )
        link = serve(ben, "--api-url", liar.url)
        assert '"clip">e4<' in http.get(f"{link}games/{cheat.id}").text

        def do(action):
            form = {"game": cheat.id, "table": cheat.id, "head": head, "move": "e5"}
            return http.post(f"{link}do/{action}", json=form, headers={"Origin": origin_of(link)})

        assert "agree to the table's terms" in do("move").json()["error"]
        assert do("agree").is_success and do("move").is_success
        liar.lie = lambda *_: []
        assert "is not gamechain-api" in http.get(link).text
