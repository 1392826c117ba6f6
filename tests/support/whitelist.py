"""A login to the test's node that may make only some calls."""

import hmac


def restrict(local, calls, *flags, via=None):
    """Restarts the node, and returns the URL with that login. The cookie keeps every right."""
    digest = hmac.new(b"salt", b"word", "sha256").hexdigest()
    local.stop()
    local.start(
        f"-rpcauth=few:salt${digest}",
        f"-rpcwhitelist=few:{','.join(calls)}",
        "-rpcwhitelistdefault=0",
        *flags,
    )
    return (via or local.url).replace("//", "//few:word@")
