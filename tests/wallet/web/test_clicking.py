"""The wallet's page, in a real browser. TEST_SHOTS names a folder for screenshots."""

import os
import re

from playwright.sync_api import expect

from tests.support.cheat import Cheat
from tests.support.data import example
from tests.support.services import eventually, program
from tests.support.wallets import start

PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}
MARKUP = "<img src=x onerror=alert(1)>"


def shot(page, name, whole=True):
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    if folder := os.environ.get("TEST_SHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=whole)


def spot(page, name):
    return page.locator(f'[data-spot="{name}"]')


def pick(page, *names, how="click"):
    for name in names:
        getattr(page.locator(f'main:not([aria-busy]) .open[data-spot="{name}"]'), how)()


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def moves(page):
    return page.locator("#moves .clip")


def test_two_strangers_meet_in_the_lobby_and_play_to_mate(
    chain, relay, wallet_of, remote, serve, visit
):
    ann, cat = visit(serve(wallet_of("ann"))), visit(serve(remote("cat", relay.url)), **PHONE)
    cat.goto("profile")
    expect(cat.locator("#balance")).to_have_text("1.00000000 BTC")
    cat.locator("#name").fill(MARKUP)
    press(cat, "Publish")
    eventually(lambda: relay.get("/v1/players", name="img")["items"])
    shot(cat, "profile-phone")
    ann.get_by_role("link", name="New game").click()
    ann.get_by_label("Clock").select_option("move")
    ann.get_by_label("Ranked").check()
    shot(ann, "new")
    press(ann, "Start")
    cat.get_by_role("link", name="Lobby").click()
    press(cat, "Join")
    expect(ann.locator(".reply")).to_contain_text(f"{MARKUP} (")
    shot(ann, "lobby")
    press(ann, "Accept")
    cat.get_by_role("link", name="Go to the game").click()
    expect(cat.locator("#terms")).to_contain_text("ranked, 1d a move, edition 3")
    shot(cat, "terms-phone")
    press(cat, "Play on these terms")
    assert [spot(one, "a1").get_attribute("data-row") for one in (ann, cat)] == ["7", "0"]

    pick(ann, "f2")
    expect(ann.locator(".target")).to_have_count(2)
    pick(ann, "f3")
    pick(cat, "e7", "e5", how="tap")
    expect(moves(ann)).to_have_text(["f3", "e5"])
    chain.confirm()
    expect(ann.locator("main:not([aria-busy]) #moves .confirmed")).to_have_count(2)
    spot(ann, "f2").focus()
    for key in ("ArrowRight", "Enter", "ArrowUp", "ArrowUp", "Space"):
        ann.keyboard.press(key)
    pick(cat, "d8", how="tap")
    shot(cat, "chess-phone")
    pick(cat, "h4", how="tap")
    expect(ann.locator("#moves .unconfirmed .clip")).to_have_text(["g4", "Qh4#"])
    shot(ann, "mated")
    press(ann, "Accept")
    expect(cat.locator("#standing")).to_have_text("Black wins (rules).")
    chain.confirm()
    relay.reaches(chain)
    assert [game["rated"] for game in relay.items("/v1/games", status="finished")] == [True]


def test_a_few_moves_of_each_other_game(chain, pair, serve, visit):
    ann, ben = pair
    page = visit(serve(ann))

    def sit(game, **options):
        id = start(pair, game, **options)
        page.goto(f"games/{id}")
        return id

    id = sit("go", **{"board-width": 9})
    pick(page, "E5")
    expect(moves(page)).to_have_text(["E5"])
    ben.move(id, "pass")
    press(page, "Pass")
    expect(moves(page)).to_have_count(3)
    ben.move(id, "W+3.5")
    press(page, "Dispute")
    expect(page.locator("#standing")).to_have_text("White to move.")
    id = sit("go", **{"board-width": 9})
    press(page, "Pass")
    expect(moves(page)).to_have_count(1)
    ben.move(id, "pass")
    page.locator("main:not([aria-busy]) #proposal").fill("B+2.5")
    shot(page, "go")
    press(page, "Propose")
    expect(page.locator("#standing")).to_contain_text("Black claims B+2.5")

    id = sit("xiangqi")
    pick(page, "h2", "e2")
    expect(moves(page)).to_have_count(1)
    ben.move(id, "h9g7")
    pick(page, "e2")
    shot(page, "xiangqi")
    pick(page, "e6")
    expect(moves(page)).to_have_count(3)
    press(page, "Resign")
    page.get_by_role("dialog").get_by_role("button", name="Resign").click()
    expect(page.locator("#standing")).to_contain_text("Black wins (concession)")

    id = sit("tic-tac-toe")
    pick(page, "B2")
    press(page, "Offer a draw")
    expect(page.locator("#standing")).to_contain_text("X offers a draw")
    ben.move(id, "A1")
    ben.offer_draw(id)
    press(page, "Decline the draw")
    expect(page.locator("#standing")).to_have_text("X to move.")
    waiting = id

    id = sit("dice")
    for count, label in [(1, "Roll"), (3, "Reveal")]:
        press(page, label)
        expect(moves(page)).to_have_count(count)
        ben.move(id, "roll")
        chain.confirm()
    press(page, "Accept")
    expect(page.locator("#standing")).to_have_text(re.compile(r"The roll is \d \(rules\)\.$"))

    sit("chess", fen="8/P6k/8/8/8/8/1P6/K7 w - - 0 1")
    pick(page, "a7", "a8")
    shot(page, "promotion")
    press(page, "Knight")
    expect(moves(page)).to_have_text(["a8=N"])

    page.get_by_role("link", name="My games").click()
    expect(page.locator(".card")).to_have_count(6)
    assert page.locator(".card").first.get_attribute("href").endswith(waiting)
    shot(page, "games")


def carry(page, start, end):
    """Leaves the mouse's button pressed."""
    page.locator(f'main:not([aria-busy]) .open[data-spot="{start}"]').hover()
    page.mouse.down()
    box = spot(page, end).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + box["height"] / 4, steps=3)
    expect(page.locator(".carried")).to_be_visible()


def test_a_piece_is_dragged_and_only_in_the_position_that_was_shown(
    chain, api, wallet_of, worker, serve, visit
):
    ben = wallet_of("ben")
    cheat, page = Cheat(chain, api, ben), visit(serve(ben))
    cheat.send("f2f3")
    ben.move(cheat.id, "e5")
    chain.confirm()
    cheat.send("a2a3")
    page.goto(f"games/{cheat.id}")
    for nowhere in ("g5", "g8"):
        carry(page, "g8", nowhere)
        page.mouse.up()
        expect(page.locator(".picked")).to_have_attribute("data-spot", "g8")
    carry(page, "g8", "f6")
    shot(page, "dragging", whole=False)
    chain.confirm()
    expect(page.locator("#moves .confirmed")).to_have_count(3)
    page.mouse.up()
    expect(moves(page)).to_have_text(["f3", "e5", "a3", "Nf6"])
    chain.confirm()
    g4 = cheat.send("g2g4")
    expect(page.locator("#moves .confirmed")).to_have_count(4)
    carry(page, "f6", "h5")
    cheat.replace(g4, "e2e4")
    expect(moves(page).last).to_have_text("e4")
    expect(page.locator("main")).not_to_have_attribute("aria-busy", "true")
    sent = []
    page.on("request", lambda request: request.method == "POST" and sent.append(request.url))
    page.mouse.up()
    expect(page.locator(".carried")).to_have_count(0)
    press(page, "Expose")
    expect(page.locator("#standing")).to_have_text("Black wins (forfeit).")
    assert [url.rpartition("/")[2] for url in sent] == ["expose"]


def test_a_click_is_not_lost_to_news_that_comes_while_the_button_is_down(chain, pair, serve, visit):
    id = start(pair)
    pair[0].move(id, "A1")
    page = visit(serve(pair[0]))
    page.goto(f"games/{id}")
    page.get_by_role("button", name="Offer a draw").hover()
    page.evaluate("""() => {
        const parse = DOMParser.prototype.parseFromString;
        DOMParser.prototype.parseFromString = function (...given) {
            const found = parse.apply(this, given);
            window.heard ||= Boolean(found.querySelector("#moves .confirmed"));
            return found;
        };
    }""")
    page.mouse.down()
    chain.confirm()
    eventually(lambda: page.evaluate("window.heard"))
    page.mouse.up()
    expect(page.locator("#standing")).to_contain_text("X offers a draw")
    expect(page.locator("#moves .confirmed")).to_have_count(1)


def test_no_form_is_sent_before_the_script_has_come(wallet_of, worker, serve, visit):
    page = visit(serve(wallet_of("ann")))
    page.route("**/page.js", lambda route: route.abort())
    page.goto("profile")
    hit = """button => {
        button.scrollIntoView();
        const { x, y, width, height } = button.getBoundingClientRect();
        return document.elementFromPoint(x + width / 2, y + height / 2) === button;
    }"""
    button = page.locator("button", has_text="Publish")
    assert not button.evaluate(hit)
    page.unroute_all()
    page.reload()
    assert button.evaluate(hit)


def test_a_plug_in_game_is_clicked(chain, wallet_of, nim, install, worker, serve, visit):
    install(example("docs/guides/add-a-game.md", "# nim.py"))
    page = visit(serve(ann := wallet_of("ann"), afresh=True))
    ben = wallet_of("ben")
    id = start((ann, ben), "nim", sticks=6)
    page.goto(f"games/{id}")
    pick(page, "2")
    expect(moves(page)).to_have_text(["2"])
    ben.move(id, "1")
    pick(page, "3")
    expect(page.locator("#standing")).to_contain_text("wins (rules)")


def test_a_take_back_is_shown_and_exposed(chain, api, wallet_of, worker, serve, visit):
    ben = wallet_of("ben")
    cheat, page = Cheat(chain, api, ben), visit(serve(ben))
    cheat.send("f2f3")
    ben.move(cheat.id, "e5")
    chain.confirm()
    g4 = cheat.send("g2g4")
    # The page gets no news, and so goes on showing g4.
    page.route("**/pulse/*", lambda route: route.abort())
    page.goto(f"games/{cheat.id}")
    page.route("**/games/*", lambda route: route.abort())
    problem = page.locator("#problem")
    expect(problem).to_contain_text("The wallet does not answer")
    pick(page, "d8")
    cheat.replace(g4, "e2e4")
    pick(page, "h4")
    expect(problem).to_have_text(re.compile(r"^the game has changed.*\nThe wallet does not answer"))
    assert cheat.game["plies"] == 3
    page.unroute_all(behavior="wait")
    expect(page.locator(".notice")).to_contain_text("signed the move g4, and replaced it")
    expect(problem).to_have_text(re.compile(r"^the game has changed.*move e4$"))
    problem.click()
    expect(problem).to_be_hidden()
    shot(page, "take-back")
    press(page, "Expose")
    expect(page.locator("#standing")).to_have_text("Black wins (forfeit).")


def test_a_move_is_bumped_and_time_is_claimed(chain, api, pair, serve, visit):
    id = start(pair, **{"time-control": {"type": "fixed", "seconds-per-move": 3600}})
    for at, square in enumerate(["A1", "B2", "C3"]):
        pair[at % 2].move(id, square)
    page = visit(serve(pair[0]))
    page.goto(f"games/{id}")
    press(page, "Bump the fee")
    eventually(lambda: len(chain.mempool) == 5)
    chain.confirm()
    chain.pass_time(3601)
    api.reaches(chain)
    page.reload()
    press(page, "Claim on time")
    expect(page.locator("#standing")).to_contain_text("X wins (timeout)")


def test_an_engine_takes_the_other_seat_and_gives_its_coins_back(
    chain, wallet_of, worker, serve, visit
):
    program("stockfish"), program("gnugo")
    ann = wallet_of("ann")
    page = visit(serve(ann))
    for game, engine, spots in [("chess", "Stockfish", ["e2", "e4"]), ("go", "GNU Go", ["Q16"])]:
        page.goto("new")
        page.get_by_label("Game").select_option(game)
        page.get_by_label("Opponent").first.select_option(label=engine)
        press(page, "Start")
        pick(page, *spots)
        expect(moves(page)).to_have_count(2)
        press(page, "Resign")
        page.get_by_role("dialog").get_by_role("button", name="Resign").click()
        expect(page.locator("#standing")).to_have_text(re.compile(r"wins \(concession\)\.$"))
    eventually(lambda: chain.confirm() or 100_000_000 - ann.balance().confirmed < 6000)


def test_an_unmined_concession_leaves_the_board_open_and_the_page_bumps(
    chain, api, wallet_of, worker, serve, visit
):
    ben = wallet_of("ben")
    cheat = Cheat(chain, api, ben, time_control={"type": "fixed", "seconds-per-move": 3600})
    cheat.send("f2f3")
    ben.move(cheat.id, "e5")
    cheat.send("g2g4")
    cheat.mine()
    conceded, page = cheat.send("", "CCD"), visit(serve(ben))
    expect(page.locator(".card")).to_contain_text("your turn")
    page.goto(f"games/{cheat.id}")
    expect(page.locator(".notice")).to_contain_text("In the mined game it is your move")
    shot(page, "unmined-concession")
    pick(page, "d8", "h4")
    expect(page.locator(".notice")).to_contain_text("Qh4# with its claim of a win by ben is sent")
    [mate] = set(chain.mempool) - {conceded.id}
    cheat.withdraw(conceded)
    expect(page.locator("#standing")).to_contain_text("Black wins (rules)")
    chain.mine()
    eventually(lambda: chain.rpc.call("getmempoolentry", mate)["spentby"])
