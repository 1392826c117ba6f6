"""The ways in which a node fails to answer."""

from indexer.errors import GameChainError


class NodeUnavailable(GameChainError):
    """The node can't answer now, and may later."""


class NodeStarting(NodeUnavailable):
    """The node is up, and still loading."""


class Forbidden(NodeUnavailable):
    """The node, or what stands before it, does not let us make this call."""


class ForeignChain(NodeUnavailable):
    """The node follows a chain that has forked off Bitcoin's. Whoever has moves to send keeps them
    for a better node."""

    def __init__(self, address: str, evidence: str) -> None:
        super().__init__(
            f"the node at {address} does not follow Bitcoin's chain ({evidence}): "
            "use Bitcoin Core 30 or later"
        )


class RpcError(GameChainError):
    def __init__(self, method: str, code: int, message: str) -> None:
        super().__init__(f"the node refused {method}: {message}")
        self.method = method
        self.code = code
        self.message = message

    def __reduce__(self) -> tuple[object, ...]:
        return RpcError, (self.method, self.code, self.message)
