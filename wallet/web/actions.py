"""What the page's forms ask for. Each returns the path to go to, or None to stay."""

from collections.abc import Callable, Mapping

from indexer.errors import GameChainError
from indexer.games.rules import Claim
from indexer.referee.challenge import Challenge, FirstTurn
from wallet import options
from wallet.view import game_id, look
from wallet.wallet import Wallet
from wallet.web.opponent import require_engine
from wallet.web.site import Site

Form = Mapping[str, str]
Action = Callable[[Site, Form], str | None]

_OPTION = "option "
_FIRST = {"me": FirstTurn.CHALLENGER, "opponent": FirstTurn.CONTENDER}


def _field(form: Form, name: str) -> str:
    if not (value := form.get(name, "").strip()):
        raise GameChainError(f"the form lacks its {name}")
    return value


def _answer(send: Callable[..., object]) -> Action:
    """Every answer is tied to the head that the page showed."""

    def act(site: Site, form: Form) -> None:
        send(site.wallet, _field(form, "game"), head=_field(form, "head"))

    return act


def _move(site: Site, form: Form) -> None:
    id, claim = _field(form, "game"), form.get("claim")
    if claim and claim not in tuple(Claim):
        raise GameChainError("a claim is win, draw or loss")
    move, session = _field(form, "move"), site.wallet.game_session(id)
    with session.visit(form.get("position") or _field(form, "head")):
        if site.needs_consent(session.view):
            raise GameChainError("agree to the table's terms before your first move")
        session.move(move, Claim(claim) if claim else None)


def _claim_draw(wallet: Wallet, id: str, head: str) -> None:
    wallet.move(id, b"", Claim.DRAW, head=head)


def _agree(site: Site, form: Form) -> None:
    view = look(site.index, game_id(site.index, _field(form, "game")))
    # The last part of the conditions can be replaced, like any message.
    if view.terms_id != _field(form, "table"):
        raise GameChainError("the table has changed: read its terms again")
    site.agree(view)


def _bump(site: Site, form: Form) -> None:
    site.wallet.bump(_field(form, "game"))


def _new(site: Site, form: Form) -> str:
    game, against, first = _field(form, "game"), _field(form, "against"), form.get("first")
    given = ((name, value.strip()) for name, value in form.items() if name.startswith(_OPTION))
    pairs = [f"{name.removeprefix(_OPTION)}={value}" for name, value in given if value]
    terms, time = options.read_options(game, pairs), form.get("time")
    each = form.get("clock")
    control = options.time_control(*(time if each == kind else None for kind in ("move", "player")))
    ranked = "ranked" in form and against != "engine"
    if against == "lobby":
        first_turn = _FIRST.get(first or "", FirstTurn.AUTOMATIC)
        site.lobby.seek(Challenge(game, ranked, control, first_turn, options=terms))
        return "/lobby"
    if against == "engine":
        require_engine(game, terms)
    other = (
        site.opponent.key.public if against == "engine" else site.wallet.player(_field(form, "key"))
    )
    players = [other, site.key] if first == "opponent" else [site.key, other]
    terms |= {"ranked": ranked} | ({"time-control": control.as_json()} if control else {})
    return f"/games/{site.wallet.new_game(game, players, terms).txid}"


def _join(site: Site, form: Form) -> None:
    site.lobby.join(_field(form, "offer"))


def _cancel(site: Site, form: Form) -> None:
    site.lobby.cancel(_field(form, "offer"))


def _accept_reply(site: Site, form: Form) -> str:
    return f"/games/{site.lobby.accept(_field(form, 'reply')).game_id}"


def _reject_reply(site: Site, form: Form) -> None:
    site.lobby.reject(_field(form, "reply"))


def _rename(site: Site, form: Form) -> None:
    site.wallet.profile(name=form.get("name", "").strip())


ACTIONS: dict[str, Action] = {
    "move": _move,
    "agree": _agree,
    "resign": _answer(Wallet.resign),
    "offer-draw": _answer(Wallet.offer_draw),
    "accept-draw": _answer(Wallet.accept_draw),
    "decline-draw": _answer(Wallet.decline_draw),
    "claim-draw": _answer(_claim_draw),
    "accept": _answer(Wallet.accept),
    "dispute": _answer(Wallet.dispute),
    "claim-time": _answer(Wallet.claim_time),
    "expose": _answer(Wallet.expose),
    "bump": _bump,
    "new": _new,
    "join": _join,
    "cancel": _cancel,
    "accept-reply": _accept_reply,
    "reject-reply": _reject_reply,
    "rename": _rename,
}
