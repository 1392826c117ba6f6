"""ElectrumX, a real indexer in Python, on the benchmark's own node. It talks to nobody else."""

import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from regtest.bench.lab import Figure, Lab, note
from regtest.process import Child

PROGRAM = Path(sys.prefix) / "electrumx/bin/electrumx_server"

_SETTINGS = {
    "COIN": "Bitcoin",
    "NET": "regtest",
    "DB_ENGINE": "leveldb",
    "ALLOW_ROOT": "1",
    "SERVICES": "",
    "PEER_DISCOVERY": "off",
    "PEER_ANNOUNCE": "",
    "BLACKLIST_URL": "",
}


def compare(lab: Lab, work: str, ours: float) -> Iterator[Figure]:
    """`ours` is the seconds that our own command took for the whole chain."""
    if not PROGRAM.exists():
        note("Leaving ElectrumX out: `make electrumx` installs it")
        return
    theirs = _sync(lab)
    baseline = f"{theirs:.1f} s: ElectrumX 1.20, which indexes every address and verifies nothing"
    yield Figure(f"Our speed against a peer's, on {work}", f"{ours:.1f} s", baseline, theirs / ours)


def _sync(lab: Lab) -> float:
    """From its start until its index is on disk. It insists on -txindex, which is not timed."""
    lab.node.stop()
    lab.node.start("-txindex")
    assert lab.node.child
    lab.node.child.wait_until(lambda: lab.rpc.call("getindexinfo")["txindex"]["synced"], 3600)
    done = f"synced to height {lab.rpc.call('getblockcount'):,d}"
    url = lab.node.url.replace("//", f"//{lab.node.cookie.read_text().strip()}@")
    with tempfile.TemporaryDirectory(dir=lab.folder) as folder:
        env = _SETTINGS | {"DAEMON_URL": url, "DB_DIRECTORY": folder, "PATH": os.defpath}
        began = time.perf_counter()
        child = Child("electrumx", Path(folder), [PROGRAM], signal.SIGKILL, env=env)
        try:
            child.wait_until(lambda: done in child.log.read_text(), 3600)
            return time.perf_counter() - began
        finally:
            child.stop()
