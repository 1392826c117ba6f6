"""How often one client, or one key, may ask."""

import ipaddress
import math
from collections import OrderedDict
from time import monotonic

from starlette.exceptions import HTTPException
from starlette.requests import Request

_REMEMBERED = 50_000


class Allowance:
    """So many a minute for each asker, all at once if they like. For the event loop's thread."""

    def __init__(self, per_minute: int, what: str) -> None:
        self._cost = 60 / per_minute
        self._refusal = f"the relay takes {per_minute} {what} a minute: wait a little"
        self._paid_until: OrderedDict[object, float] = OrderedDict()

    def require(self, asker: object) -> None:
        wait = self._paid_until.get(asker, 0) + self._cost - 60 - monotonic()
        if asker in self._paid_until and wait > 0:
            raise HTTPException(429, self._refusal, {"Retry-After": str(math.ceil(wait))})

    def charge(self, asker: object, count: int = 1) -> None:
        now = monotonic()
        self._paid_until[asker] = max(self._paid_until.pop(asker, now), now) + count * self._cost
        if len(self._paid_until) > _REMEMBERED:
            self._paid_until.popitem(last=False)

    def take(self, asker: object) -> None:
        self.require(asker)
        self.charge(asker)


def client_of(request: Request) -> object:
    """Its address, or in IPv6 its /64, since each subscriber has a whole one."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped) if address.ipv4_mapped else int(address) >> 64
