"""A client reads the API of an earlier release, and of a later one."""

import json

import pytest

from indexer import models
from tests.support.data import ROOT

RELEASED = json.loads((ROOT / "tests/releases/0.2.0/answers.json").read_text())


def read(model, answer):
    return model.model_validate_json(json.dumps(answer), strict=True).model_dump(mode="json")


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (models.Game, "games"),
        (models.Message, "messages"),
        (models.Offer, "lobby"),
        (models.Player, "players"),
        (models.Listed, "named"),
        (models.HeadToHead, "pairs"),
    ],
)
def test_the_answers_of_0_2_0_are_read_whole(model, name):
    # The pin leaves out the order of unmined messages.
    unpinned = {"judged_order": None} if model is models.Message else {}
    answers = [unpinned | answer for answer in RELEASED[name]]
    added_since = {"forgeable_records": {}} if model is models.Player else {}
    expected = [answer | added_since for answer in answers]
    assert answers and [read(model, answer) for answer in answers] == expected


@pytest.mark.filterwarnings("error::UserWarning")
def test_later_fields_and_words_pass_along():
    game = RELEASED["games"][0]
    seat = game["players"][0] | {"flags": ["stalled"], "bond": 5}
    later = game | {"status": "adjourned", "players": [seat], "channel": {"open": True}}
    assert read(models.Game, later) == later
