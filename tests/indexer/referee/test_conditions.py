import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexer.referee.conditions import PartialJson
from indexer.referee.game import MAX_BAD_ENDINGS
from tests.support.spec import Person, alice, bob, conditions, stranger

GOOD = conditions()
texts = st.text(st.sampled_from('"\\{}[]\u00e9\U0001f600\0 a'), max_size=6)
values = st.recursive(
    texts | st.integers() | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=10,
)


def with_member(text):
    return (
        GOOD[:-1].encode() + b', "x": ' + (text.encode() if isinstance(text, str) else text) + b"}"
    )


@given(st.dictionaries(texts, values, max_size=4), st.booleans(), st.integers(1, 7))
def test_conditions_are_complete_exactly_at_their_last_byte_however_they_are_cut(
    value, ascii, size
):
    text, draft = json.dumps(value, ensure_ascii=ascii).encode(), PartialJson()
    for at in range(0, len(text), size):
        assert not draft.complete
        draft = draft.extend(text[at : at + size])
    assert draft.complete and draft.parse() == value


def test_a_table_is_in_setup_until_its_last_stc(desk):
    table = desk.table(data=GOOD[:10])
    table.send("STC", alice, GOOD[10:90])
    assert table.standing == "setup"
    assert table.move(alice, "X--|---|---").ruling == "stale"
    assert table.send("STC", bob, GOOD[90:]).ruling == "bad-signature"
    assert table.send("STC", alice, GOOD[90:], payer=stranger).ruling == "unbound"
    assert table.send("STC", alice, GOOD[10:], to=table.stt).ruling == "stale"
    table.send("STC", alice, GOOD[90:])
    assert table.standing == "playing"
    assert table.send("STC", alice, " ").ruling == "stale"
    assert table.move(alice, "X--|---|---", to=table.stt).ruling == "stale"
    assert table.move(alice, "X--|---|---").ruling == "accepted"


def test_a_bad_last_part_can_be_mended_a_few_times(desk):
    mended, spoilt = desk.table(data=GOOD[:-1]), desk.table(data=GOOD[:-1])
    assert mended.send("STC", alice, ",}").ruling == "bad-conditions"
    assert mended.send("STC", alice, "}").ruling == "accepted"
    for _ in range(MAX_BAD_ENDINGS):
        spoilt.send("STC", alice, ",}")
    assert spoilt.send("STC", alice, "}").ruling == "too-large"


@pytest.mark.parametrize(
    "data",
    [
        "hello",
        "[]",
        "{}",
        GOOD + "junk",
        b"\xef\xbb\xbf" + GOOD.encode(),
        GOOD.encode("utf-16-le"),
        *map(
            with_member, ["NaN", "-Infinity", "1e999", "9" * 5000, '"\\ud800"', b'"\xff"', '"\0"']
        ),
        with_member('1, "x": 2'),
        conditions([]),
        conditions([alice, alice]),
        conditions([Person(str(n)) for n in range(17)], game="other"),
        conditions([alice]),
        GOOD.replace(bob.hex, "02" + "ff" * 32),
        GOOD.replace(bob.hex, bob.secret.public_key.format(compressed=False).hex()),
        *(conditions(game=name) for name in ["", "a\0b", "x" * 65, 7, ["chess"]]),
        *(conditions(auth=auth) for auth in ["none", ["transaction"], {}]),
        conditions(ranked="yes"),
        conditions(max_illegal_moves=0),
        conditions(time_control={"type": ["fixed"]}),
        *(
            conditions(time_control={"type": "fixed", "seconds-per-move": s})
            for s in [0, 1.5, True]
        ),
        conditions(time_control={"type": "absolute", "seconds-per-player": 10**30}),
    ],
    ids=lambda data: repr(data[-28:]),
)
def test_bad_conditions_open_no_game(desk, data):
    table = desk.table(data=data)
    assert (table.stt.ruling, table.stt.root, desk.referee.threads) == ("bad-conditions", None, {})
    assert table.move(alice, "X--|---|---").ruling == "parent-rejected"


@pytest.mark.parametrize(("depth", "ruling"), [(32, "accepted"), (33, "too-large")])
def test_conditions_nest_32_deep(desk, depth, ruling):
    nested = "[" * (depth - 1) + "]" * (depth - 1)
    assert desk.table(data=with_member(nested)).stt.ruling == ruling


@pytest.mark.parametrize(("excess", "ruling"), [(0, "accepted"), (1, "too-large")])
def test_conditions_hold_256_kib(desk, excess, ruling):
    text = GOOD.rjust(256 * 1024 + excess)
    table = desk.table(data=text[:60_000])
    parts = [
        table.send("STC", alice, text[at:][:60_000]) for at in range(60_000, len(text), 60_000)
    ]
    assert parts[-1].ruling == ruling


@pytest.mark.parametrize(
    ("lobby", "game"),
    [("bitcoincash:qrdxljeuxz6eldvn4x6ej2a0jctlcx453sjqzgrql0", "tic-tac-toe"), ([], "unknown")],
)
def test_a_game_without_a_name_is_known_by_its_lobby(desk, lobby, game):
    assert desk.table(game=None, gameAddr=lobby).game.conditions.game == game


def test_the_stt_of_a_bound_game_must_be_bound(desk):
    assert desk.table(how={"payer": stranger}).stt.ruling == "unbound"
    split = desk.table(data=GOOD[:10], how={"payer": stranger})
    assert split.send("STC", alice, GOOD[10:], payer=alice).ruling == "unbound"


def test_the_initiator_need_not_play(desk):
    table = desk.table([stranger], data=GOOD)
    assert table.send("CCD", stranger).ruling == "bad-signature"
    assert table.move(alice, "X--|---|---").ruling == "accepted"
