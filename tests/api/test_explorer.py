"""The explorer, in a real browser."""

import json
import re
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from api.explorer import formatting
from indexer.protocol.messages import Type
from indexer.referee.game import Flag
from indexer.referee.verdict import Reason
from tests.support import spec
from tests.support.spec import alice, bob, carol, mallory
from tests.support.table import X_WINS

MARKUP = "<img src=x onerror=alert(1)></q></svg><script>alert(1)</script>"
HTML = {"Accept": "text/html"}


@pytest.fixture
def page(api, browser):
    """No page may raise an error, break its policy, open a dialog or ask another host."""
    faults = []
    tab = browser.new_page(base_url=api.url)
    tab.on("pageerror", faults.append)
    tab.on("dialog", faults.append)
    tab.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    tab.on("request", lambda sent: sent.url.startswith(api.url) or faults.append(sent.url))
    yield tab
    assert faults == []


def test_stepping_by_click_and_keyboard_then_a_live_move_then_a_reorg(chain, worker, api, page):
    table = chain.table(game="chess", time_control={"type": "fixed", "seconds-per-move": 86400})
    table.moves(["e2e4", "e7e5", "g1f3"])
    chain.confirm()
    api.reaches(chain)
    page.goto("/")
    page.get_by_role("searchbox").fill(f" {table.id[:10].upper()} ")
    page.keyboard.press("Enter")
    current, board = page.locator("[aria-current=step]"), page.locator("#board")
    expect(current).to_have_text("2.Nf3")
    expect(page.locator(".clock.running")).to_have_text("1d")
    page.locator("#moves").get_by_text("e4").click()
    expect(board).to_have_attribute("src", re.compile("ply=1&"))
    for key, shown in [
        ("ArrowRight", "2 of 3"),
        ("Home", "0 of 3"),
        ("ArrowLeft", "0 of 3"),
        ("End", "3 of 3"),
    ]:
        page.keyboard.press(key)
        expect(page.locator("#count")).to_have_text(shown)

    move = table.move(bob, "b8c6")
    expect(current).to_have_text("Nc6")
    expect(page.locator("#confirmations")).to_have_text("unconfirmed")
    chain.confirm(2)
    expect(page.locator("#confirmations")).to_have_text("2 confirmations")
    chain.reorg(2, chain.rival(move))
    expect(current).to_have_text("2.Nf3")
    expect(page.locator("#announcer")).to_contain_text("Black to move")

    page.keyboard.press("ArrowLeft")
    table.send("CCD", bob, to=api.game(table)["head"])
    expect(page.locator("#standing")).to_have_text("White wins (concession)")
    expect(current).to_have_text("e5")
    with page.expect_download() as download:
        page.get_by_role("link", name="PGN").click()
    assert "2. Nf3" in download.value.path().read_text()


def test_markup_from_the_chain_stays_text_on_every_page_and_fits_a_phone(chain, worker, api, page):
    terms = spec.conditions(game=MARKUP, ranked=True).replace('"key"', f'"name": "{MARKUP}", "key"')
    table = chain.table(data=terms)
    move = table.move(alice, MARKUP + "\u202e" + "w" * 500)
    table.send("CCD", bob, MARKUP)
    chain.lobby("PRO", carol, data=json.dumps({"name": MARKUP[:64]}))
    chain.table((carol, bob)).moves(X_WINS)
    offer = chain.lobby("LFG", bob, data=f'play x a="{MARKUP}" # {MARKUP}')
    chain.confirm()
    api.reaches(chain)
    page.set_viewport_size({"width": 360, "height": 700})
    paths = ["/", "/games", "/lobby", f"/games/{table.id}", f"/players/{alice.hex}"]
    paths += [f"/messages/{tx.id}" for tx in (move, offer, table.stt)]
    for path in [*paths, f"/leaderboard?game={MARKUP}", f"/search?q={MARKUP}"]:
        page.goto(path)
        text = page.locator("main").text_content()
        assert MARKUP in text and "\u202e" not in text, path
        assert page.locator("main script, img[src=x]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
    named = [f"/players/{carol.hex}/vs/{bob.hex}", f"/players/{carol.hex}", "/search?q=onerror"]
    for path in [
        *named,
        f"/openings?game=tic-tac-toe&player={carol.hex}",
        f"/games?moves={MARKUP}",
    ]:
        page.goto(path)
        assert MARKUP[:4] in page.locator("main").text_content(), path
        assert page.locator("main script, img[src=x]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
    picture = ElementTree.fromstring(api.request(f"/v1/games/{table.id}/board.svg").text)
    assert MARKUP[:18] in picture.itertext()


def test_the_home_page_is_live_follows_the_colour_scheme_and_opens_from_the_keyboard(
    chain, worker, page
):
    page.goto("/")
    table = chain.table(auth=None)
    expect(page.locator(".card")).to_contain_text("forgeable")
    grounds = set()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        grounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(grounds) == 2
    for key in ("Tab", "Enter", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page).to_have_url(f"/games/{table.id}")
    expect(page.locator(".notice")).to_contain_text("Forgeable")


def test_from_a_name_through_the_tree_of_openings_to_the_games(chain, sync, page):
    chain.lobby("PRO", alice, data='{"name": "\u00c5lice Liddell"}')
    sicilian, _, _ = tables = [chain.table(game="chess", ranked=True) for _ in range(3)]
    for table, line in zip(tables, ("e2e4 c7c5", "e2e4 e7e5", "d2d4 d7d5"), strict=True):
        table.moves(line.split())
        table.send("CCD", alice if table is sicilian else bob)
    chain.confirm()
    sync()
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto("/")
    page.get_by_role("searchbox").fill("ali")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Liddell").click()
    page.get_by_role("link", name="Explore").click()
    expect(page.locator("#tree .next")).to_have_text(["e4", "d4"])
    for move in ("e4", "c5"):
        page.locator("#tree").get_by_role("link", name=move).click()
    expect(page.locator("#opening")).to_contain_text("Sicilian")
    page.wait_for_load_state()
    assert page.locator(".board").evaluate("picture => picture.naturalWidth") > 0
    page.get_by_role("link", name="Take back a move").click()
    page.get_by_role("link", name="2 games").click()
    expect(page.locator(".card")).to_have_count(2)
    page.get_by_label("Player", exact=True).fill("liddell")
    page.get_by_label("Player's result").select_option("loss")
    page.get_by_role("button", name="Find games").click()
    expect(page.locator(".card")).to_have_count(1)
    page.get_by_label("First moves").fill("e5")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("e5 is not possible")
    page.go_back()
    page.locator(".card").click()
    expect(page).to_have_url(f"/games/{sicilian.id}")
    page.get_by_role("link", name="Head to head").click()
    expect(page.locator(".stats dd")).to_have_text(["3", "2", "1", "0", "0"])


def test_a_game_tells_its_terms_and_what_is_unconfirmed(chain, sync, api):
    clock = {"type": "fixed", "seconds-per-move": 86400}
    terms = {"komi": 0, "board-width": 19, "rules-edition": 2, "first-move-seconds": 7200}
    table = chain.table(game="go", ranked=True, time_control=clock, **terms)
    table.move(alice, ";B[dd]")

    def shown():
        sync()
        return re.sub(r"(<[^>]*>|\s)+", " ", api.request(f"/games/{table.id}").text)

    assert "Terms ranked, 1d a move, edition 2, komi=0, first-move-seconds=7200 Players" in shown()
    assert "Unconfirmed, and so not final: the table, the last move (D16)." in shown()
    assert "needs 3 blocks" in shown()
    chain.confirm()
    assert "nconfirmed" not in shown()
    table.send("CCD", bob)
    assert "Unconfirmed, and so not final: the result." in shown()


def test_pages_without_a_browser(chain, sync, api):
    table = chain.table(ranked=True)
    cheat = table.move(alice, X_WINS[0], to=table.stt, payer=mallory)
    cut = chain.post(alice, spec.reply("TMT", alice, table.id, "move")[:39])
    waiting = chain.post(alice, spec.reply("TMT", alice, "00" * 32))
    unset = chain.table(data="{")
    table.moves(X_WINS)
    chain.confirm()
    sync()
    address = api.game(table)["players"][0]["address"]
    for path, status, words_shown in [
        (f"/games/{table.id}?ply=2", 200, "since the player did not pay for it"),
        (f"/games/{unset.id}", 200, "Setting the table"),
        (f"/messages/{cheat.id}", 200, "signature size"),
        (f"/messages/{cut.id}", 200, "cut short: 2 of 4 bytes"),
        (f"/messages/{waiting.id}", 200, "It is judged when that one arrives"),
        (f"/players/{address}", 200, "<polyline"),
        (f"/players/{bob.hex}", 200, "Left a lost game unsigned: 1"),
        ("/leaderboard?game=tic-tac-toe", 200, "1662"),
        ("/search?q=nothing", 404, "Nothing found"),
        ("/games/zz", 422, "expected a transaction id"),
        ("/nowhere", 404, "Back to the games"),
    ]:
        response = api.request(path, HTML)
        assert (response.status_code, words_shown in response.text) == (status, True), path
        assert response.headers["content-security-policy"].startswith("default-src 'none'")
    for query, target in [(address, "players"), (cheat.id, "messages"), (table.id, "games")]:
        assert api.request("/search", q=query).headers["location"] == f"/{target}/{query}"


@pytest.mark.parametrize(
    ("game", "moves"),
    [
        ("chess", ["e2e4", "e7e5"]),
        ("go", [";B[dd]", ";W[]", ";B[pp]"]),
        ("tic-tac-toe", X_WINS),
        ("xiangqi", ["h2e2", "h9g7"]),
        ("dice", ["DIGEST " + digit * 64 for digit in "01"]),
    ],
)
def test_every_rule_set_has_a_picture_for_every_ply(chain, sync, api, game, moves):
    table = chain.table(game=game)
    table.moves(moves)
    sync()
    path = f"/v1/games/{table.id}/board.svg"
    pictures = [api.request(path, ply=ply).text for ply in range(len(moves) + 1)]
    assert len(set(pictures)) == len(pictures) and api.request(path).text == pictures[-1]
    assert all(ElementTree.fromstring(one).tag.endswith("svg") for one in pictures)
    assert api.request(path, ply=len(moves) + 1).status_code == 404


def test_every_code_has_words():
    assert (set(formatting.REASONS), set(formatting.FLAGS)) == (set(Reason), set(Flag))
    assert set(formatting.TYPES) == {*Type, None}
