"""The ways in which a node fails to answer."""

from indexer.errors import GameChainError


class NodeUnavailable(GameChainError):
    """The node can't answer now, and may later."""


class NodeStarting(NodeUnavailable):
    """The node is up, and still loading."""


class Forbidden(NodeUnavailable):
    """The node, or what stands before it, does not let us make this call."""


class RpcError(GameChainError):
    def __init__(self, method: str, code: int, message: str) -> None:
        super().__init__(f"the node refused {method}: {message}")
        self.method = method
        self.code = code
        self.message = message

    def __reduce__(self) -> tuple[object, ...]:
        return RpcError, (self.method, self.code, self.message)
