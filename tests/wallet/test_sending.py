import pytest
import segno

from indexer.errors import GameChainError
from tests.support.services import fails, succeeds
from tests.support.wallets import refusal, start, wallet
from wallet.funds.payments import read_amount, read_payment, script_of
from wallet.funds.transactions import SATOSHIS

G = "0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"
KINDS = ["pkh({})", "sh(wpkh({}))", "wpkh({})", "wsh(pk({}))", "tr({})"]


def test_each_standard_address_is_paid_as_the_node_reads_it(chain, wallet_of):
    ann = wallet_of("ann")
    for kind in KINDS:
        descriptor = chain.rpc.call("getdescriptorinfo", kind.format(G))["descriptor"]
        [address] = chain.rpc.call("deriveaddresses", descriptor)
        paid = chain.rpc.call("getrawtransaction", ann.pay(f" {address} ", 1234), True)["vout"][-1]
        assert (paid["scriptPubKey"]["address"], paid["value"] * SATOSHIS) == (address, 1234)
        with pytest.raises(GameChainError, match="another network than main"):
            script_of(address, "main")
        for at in range(len(address)):
            with pytest.raises(GameChainError, match="no standard address"):
                script_of(address[:at] + "qp"[address[at] == "q"] + address[at + 1 :], "regtest")
    assert script_of(address.upper(), "regtest") == script_of(address, "regtest")


def test_send_takes_an_amount_or_all(chain, wallet_of):
    ann, ben = wallet_of("ann"), wallet_of("ben", coins=0)
    address = ben.key.address("regtest")
    assert "Sent 0.25000000 BTC to" in succeeds("wallet", "send", address, "0.25", "--as", "ann")
    assert "say how much" in fails("wallet", "send", address, "--as", "ann")
    assert refusal(ann.pay, address, SATOSHIS)[0] == "no-funds"
    assert "less than 546" in fails("wallet", "send", address, "545sat", "--as", "ann")
    rest = wallet("ann", "send", address, "all")
    chain.confirm()
    assert (ann.balance().coins, ben.balance().confirmed) == (0, 25_000_000 + rest["amount"])
    assert SATOSHIS - ben.balance().confirmed < 1500


@pytest.mark.parametrize(
    "typed", ["", "-1", "1e3", "0,5", "0.000000001", "1.5sat", "nan", "\u0663"]
)
def test_what_is_no_amount_is_refused(typed):
    with pytest.raises(GameChainError, match="is no amount"):
        read_amount(typed)


def test_send_and_the_library_pay_a_uri_of_their_network(chain, wallet_of):
    ann, ben = wallet_of("ann"), wallet_of("ben", coins=0)
    uri = f"bitcoin:{ben.key.address('regtest')}?amount=0.001"
    assert wallet("ann", "send", uri)["address"] == ben.key.address("regtest")
    ann.pay(uri)
    with pytest.raises(GameChainError, match="another network"):
        ann.pay(f"bitcoin:{ben.key.address('main')}?amount=0.001")
    chain.confirm()
    assert ben.balance().confirmed == 200_000


@pytest.mark.parametrize(
    ("uri", "given", "paid"),
    [
        (" bitcoin:A?amount=20.3&label=Ann%20%26amount%3D1 ", ..., 2_030_000_000),
        ("BITCOIN:A?LIGHTNING=LNBC1&AMOUNT=.5", ..., 50_000_000),
        ("bitcoin://%41?%61mount=1%2E0000000100", ..., 100_000_001),
        ("bitcoin:A?amount=1.", SATOSHIS, SATOSHIS),
        ("bitcoin:A?amount=&message=req-x", 700, 700),
        ("bitcoin:A", None, None),
    ],
)
def test_a_uri_is_read(uri, given, paid):
    assert read_payment(uri, given) == ("A", paid)


@pytest.mark.parametrize(
    ("uri", "given", "words"),
    [
        ("bitcoin:A?amount=1", 700, "asks for 1.00000000 BTC"),
        ("bitcoin:A?amount=1", None, "asks for 1.00000000 BTC"),
        ("bitcoin:A?amount=1&Amount=2", ..., "more than one amount"),
        ("bitcoin:A?amount=1&REQ%2Dpop=x", ..., "requires req-pop"),
        ("bitcoin:?lightning=lnbc1", 700, "no address"),
        ("bitcoin:A?amount=0", ..., "say how much"),
        *(
            (f"bitcoin:A?amount={odd}", ..., "is not bitcoins")
            for odd in ("all", "700sat", "1,5", "-1", "1e3", ".", "0.000000001", "1%0A")
        ),
    ],
)
def test_a_uri_that_leaves_a_doubt_is_refused(uri, given, words):
    with pytest.raises(GameChainError, match=words):
        read_payment(uri, given)


def test_amounts_are_exact():
    typed = ["0.1", ".00000001", "21 BTC", "5000sat", "ALL"]
    assert [read_amount(one) for one in typed] == [10_000_000, 1, 21 * SATOSHIS, 5000, None]


def test_the_qr_code_holds_the_address(wallet_of):
    address = wallet_of("ann", coins=0).key.address("regtest")
    _, *rows, _, last = succeeds("wallet", "balance", "--qr").splitlines()
    halves = [
        [glyph not in lit for glyph in row]
        for row in rows
        for lit in ("\u2588\u2580", "\u2588\u2584")
    ]
    wanted = [list(map(bool, row)) for row in segno.make_qr(f"bitcoin:{address}").matrix_iter()]
    assert (last, halves[: len(wanted) - 1]) == (address, wanted[:-1])


def test_a_profile_shows_with_its_address_and_keeps_its_other_fields(chain, pair, api):
    ann, ben = pair
    ben.profile(gpg="AB" * 20)
    chain.confirm()
    wallet("ben", "profile", "--name", "ann")
    assert api.get(f"/v1/players/{ben.key.public.hex()}")["profile"] == {
        "gpg": "AB" * 20,
        "name": "ann",
    }
    id, title = start(pair), f"ann vs ann ({ben.key.address('regtest')})"
    assert title in succeeds("wallet", "show", id) and title in succeeds(
        "wallet", "games", "--as=ann"
    )
    assert "no control or direction" in refusal(ann.profile, "a\u202eb")[1]
    assert refusal(ann.profile, "\U0001f600" * 64)[0] == "too-large"


def test_bump_of_an_old_sweep_pays_nothing_more(chain, wallet_of, worker):
    ann, ben = wallet_of("ann"), wallet_of("ben", coins=0)
    swept = ann.pay(ben.key.address("regtest"), None)
    chain.confirm()
    ben.pay(ben.key.address("regtest"), None)
    chain.faucet.fund([ann.key.script])
    assert refusal(ann.bump, swept)[0] == "missing-inputs"
    assert ann.balance().confirmed == SATOSHIS
