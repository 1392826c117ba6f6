import json

import pytest

from indexer.referee.profile import profile_message, read_profile
from tests.support import spec
from tests.support.spec import alice, bob


def post(desk, data, **how):
    return desk.post(alice, spec.lobby("PRO", alice, data=data), protocol="lobby", **how)


@pytest.mark.parametrize("name", ["A", "Carlsen, Magnus", "黒" * 64, "<b>", "👩\u200d💻"])
def test_a_profile_keeps_its_name_and_unknown_keys(desk, name):
    fields = {"name": name, "x": [1]}
    data = json.dumps(fields, ensure_ascii=False).encode()
    assert (post(desk, data).ruling, read_profile(data).fields) == ("accepted", fields)


@pytest.mark.parametrize(
    "data",
    [
        *(
            json.dumps({"name": n})
            for n in ("", "x" * 65, "a\n", "\0", "\x9b", "\u202ea", "\ud800", 7, None)
        ),
        *(json.dumps({"gpg": gpg}) for gpg in ("", "ab", "g" * 40, 7)),
        *("", "[]", "{", "{}{}", '{"name":"a","name":"b"}', '{"x":NaN}', b'{"name":"\xff"}'),
    ],
)
def test_what_is_no_profile_is_malformed(desk, data):
    assert post(desk, data).ruling == "malformed"


def test_a_profile_must_be_bound(desk):
    assert post(desk, '{"name":"a"}', payer=bob).ruling == "unbound"


def test_a_profile_is_never_32_bytes():
    sizes = {len(profile_message(alice.key, {"name": "x" * n}).data) for n in range(19, 24)}
    assert sizes == {30, 31, 33, 34}
