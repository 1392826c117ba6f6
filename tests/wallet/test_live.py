from concurrent.futures import ThreadPoolExecutor

from tests.support.forks import Fork
from tests.support.services import command, eventually, program, succeeds
from tests.support.spec import alice, bob
from tests.support.table import X_WINS
from tests.support.wallets import start


def both(chain, api, id, first, second):
    """Ann and ben sit at the game at once, each with words and input. They stay until a block."""
    with ThreadPoolExecutor() as pool:
        seats = [
            pool.submit(succeeds, "wallet", "play", id, "--as", name, *words, input=typed)
            for name, (words, typed) in zip(("ann", "ben"), (first, second), strict=True)
        ]
        mine_the_end(chain, api, id, *seats)
        return [seat.result() for seat in seats]


def mine_the_end(chain, api, id, *seats, status="finished"):
    def has_left():
        return any(seat.done() for seat in seats)

    eventually(lambda: has_left() or api.get(f"/v1/games/{id}")["status"] == status)
    assert not has_left()
    chain.confirm()


def test_two_people_play_at_their_keyboards(chain, pair, api, tmp_path, stack):
    def sit(name, typed):
        (keys := tmp_path / f"{name}.keys").write_text(typed)
        words, log = ["play", id, "--as", name], tmp_path / f"{name}.log"
        return stack.enter_context(Fork("wallet", words, log, None, keys, log.with_suffix(".out")))

    id = start(pair)
    ann, ben = sit("ann", "A1\nA2\n\nB1\nC1\n"), sit("ben", "a2\nB2\naccept\n")
    eventually(lambda: "Waiting until the result is mined." in ben.printed)
    assert ann.process.is_alive() and ben.process.is_alive()
    chain.confirm()
    assert (ann.wait(60), ben.wait(60)) == (0, 0)
    assert "illegal move: A2 is taken" in ann.printed
    assert "  A B C\n1 X X X\n2 O O .\n3 . . .\n" in ben.printed
    assert ben.printed.endswith("ann wins (rules).\n")
    assert api.get(f"/v1/games/{id}")["status"] == "finished"


def test_a_draw_offer_is_put_to_the_player_and_the_end_of_input_leaves(chain, pair, api):
    id = start(pair)
    assert "Your move (or draw, resign, help, quit): " in succeeds(
        "wallet", "play", id, "--as", "ann"
    )
    pair[0].offer_draw(id)
    with ThreadPoolExecutor() as pool:
        seat = pool.submit(succeeds, "wallet", "play", id, "--as", "ben", input="accept\n")
        mine_the_end(chain, api, id, seat)
    shown = seat.result()
    assert "ann offers a draw" in shown and shown.endswith("Drawn (agreement).\n")


def test_watch_follows_a_game_through_a_reorg_to_its_end(chain, pair, api, tmp_path):
    table, output = chain.table(), tmp_path / "output"
    chain.confirm()
    first = table.move(alice, X_WINS[0])
    chain.confirm()
    api.reaches(chain)
    with Fork("wallet", ["watch", table.id[:9]], tmp_path / "log", output=output) as watcher:
        eventually(lambda: "Moves (1): A1" in watcher.printed)
        chain.reorg(1, chain.rival(first))
        eventually(lambda: "taken back" in watcher.printed)
        table.send("CCD", bob, to=table.stt)
        eventually(lambda: "wins (concession)" in watcher.printed)
        assert watcher.process.is_alive()
        chain.confirm()
        assert watcher.wait(60) == 0


def test_stockfish_mates(chain, pair, api):
    id = start(pair, "chess", fen="8/4k3/8/8/8/8/8/RR2K3 w - - 0 1")
    seat = ["--engine", program("stockfish"), "--think", "0.05"], ""
    both(chain, api, id, seat, seat)
    game = api.get(f"/v1/games/{id}")
    assert (game["status"], game["moves"][-1]["san"][-1]) == ("finished", "#")


def test_gnu_go_plays_itself_to_an_agreed_score(chain, pair, api):
    id = start(pair, "go", handicap=2, **{"board-width": 7})
    seat = ["--engine", f"{program('gnugo')} --mode gtp --level 1 --seed 1 --never-resign"], ""
    both(chain, api, id, seat, seat)
    game = api.get(f"/v1/games/{id}")
    assert (game["status"], game["result"]["reason"]) == ("finished", "agreement")
    assert [move["san"] for move in game["moves"][-2:]] == ["pass", "pass"]


def test_gnu_go_disputes_a_false_score(chain, pair, api):
    id = start(pair, "go", handicap=4, **{"board-width": 7})
    for player, move in [(pair[1], "pass"), (pair[0], "pass"), (pair[1], "W+50")]:
        player.move(id, move)
    with ThreadPoolExecutor() as pool:
        words = ["play", id, "--as", "ann", "--engine", f"{program('gnugo')} --mode gtp"]
        seat = pool.submit(command, "wallet", *words)
        eventually(lambda: seat.done() or api.get(f"/v1/games/{id}")["status"] == "playing")
        pair[1].resign(id)
        mine_the_end(chain, api, id, seat)
    types = [message["type"] for message in api.items(f"/v1/games/{id}/messages")]
    assert (seat.result().returncode, types[-4:]) == (0, ["WIN", "DIS", "CCD", "ACC"])


def test_an_engine_that_fails_leaves_one_line_and_sends_nothing(chain, pair):
    id, waiting = start(pair, "chess"), chain.mempool
    engine = "sh -c 'while read _; do echo uciok; echo readyok; echo bestmove 0000; done'"
    done = command("wallet", "play", id, "--as", "ann", "--engine", engine)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "`0000`" in done.stderr
    assert chain.mempool == waiting
