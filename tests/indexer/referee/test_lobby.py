import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexer.referee.challenge import Challenge, FirstTurn, read_challenge
from indexer.referee.clock import TimeControl
from tests.support import spec
from tests.support.spec import alice, bob, carol, stranger

LINK = "any-scheme:" + "AB" * 32


@pytest.fixture
def post(desk):
    def send(type, who, to=None, data="", **how):
        payload = spec.lobby(type, who, to.id if to else "", data)
        return desk.post(who, payload, protocol="lobby", **how)

    return send


def test_an_offer_is_taken_by_one_reply(desk, post):
    offer = post("LFG", alice, data="anyone?")
    declined, chosen = post("WTP", bob, offer), post("WTP", carol, offer)
    rulings = [
        post("WTP", alice, offer),
        post("ACC", bob, declined, LINK),
        post("REJ", alice, declined),
        post("ACC", alice, declined, LINK),
        post("ACC", alice, offer, LINK),
        post("CAN", alice, chosen),
        post("ACC", alice, chosen, "no game"),
        post("ACC", alice, chosen, LINK),
        post("WTP", bob, offer),
        post("CAN", alice, offer),
    ]
    assert [one.ruling for one in rulings] == [
        *("out-of-turn", "bad-signature", "accepted", "stale", "bad-reference", "bad-reference"),
        *("malformed", "accepted", "offer-closed", "offer-closed"),
    ]
    thread = desk.referee.threads[offer.root]
    assert (thread.state, thread.opponent, thread.game_id) == ("accepted", carol.key, b"\xab" * 32)


def test_after_a_bound_message_its_author_must_stay_bound(post):
    bound, loose = post("LFG", alice, data="a"), post("LFG", alice, data="b", payer=stranger)
    assert post("CAN", alice, bound, payer=stranger).ruling == "unbound"
    assert post("WTP", bob, bound, payer=stranger).ruling == "accepted"
    assert post("WTP", bob, bound).ruling == "accepted"
    assert post("WTP", bob, bound, payer=stranger).ruling == "unbound"
    assert post("CAN", alice, loose, payer=stranger).ruling == "accepted"


def test_a_challenge_with_every_term_fits_an_offer():
    options = {"board-width": 13, "board-height": 9, "komi": 6.5, "handicap": -1, "ko": "superko"}
    control = TimeControl("absolute", 864000)
    challenge = Challenge(
        "go", True, control, FirstTurn.CONTENDER, (1500, 300), 1800000000, options, "gl"
    )
    assert challenge.write() == (
        b"play go ranked total=864000 first=you for=1500~300 until=1800000000 "
        b"w=13 h=9 komi=6.5 hc=-1 ko=superko # gl"
    )


@pytest.mark.parametrize("value", ["8/8/8/8/8/4k3/R7/4K3 w - - 0 1", "7", "true", "", True, -2.5])
def test_an_option_keeps_its_type(value):
    written = Challenge("chess", options={"x": value}).write()
    assert read_challenge(written).options == {"x": value}


@pytest.mark.parametrize(
    "terms",
    [
        {"comment": "x" * 108},
        {"options": {"players": 1}},
        {"options": {"x": [1]}},
        {"options": {"w": 9}},
    ],
)
def test_what_an_offer_cannot_hold_is_refused(terms):
    with pytest.raises(ValueError, match="an offer"):
        Challenge("chess", **terms).write()


@given(st.text(st.sampled_from('=~" #0-9.\u0663rankedmovefor'), max_size=30), st.binary(max_size=3))
def test_any_text_is_a_challenge_or_free_text(text, junk):
    challenge = read_challenge(f"play go {text}".encode() + junk)
    assert challenge is None or challenge.game == "go"


def test_one_key_cannot_fill_an_offer_nor_be_crowded_out_by_copies(desk):
    def join(who, **how):
        return desk.post(who, spec.lobby("WTP", who, offer.id), protocol="lobby", **how).ruling

    offer = desk.post(alice, spec.lobby("LFG", alice, data="hi"), protocol="lobby")
    assert [join(stranger) for _ in range(5)] == ["accepted"] * 4 + ["too-large"]
    assert [join(bob, payer=stranger) for _ in range(5)][-1] == "too-large"
    assert join(bob) == "accepted"
