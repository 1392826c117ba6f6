"""Schemathesis, seeded and short: no 500, and every response as the description says."""

import json
import subprocess
import sys

from tests.support.data import scale
from tests.support.spec import alice, bob
from tests.support.table import X_WINS

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,"
CHECKS += "response_schema_conformance"


def test_the_api_keeps_to_its_description(chain, worker, api, tmp_path):
    table = chain.table(
        game="chess", ranked=True, time_control={"type": "fixed", "seconds-per-move": 9}
    )
    table.moves(["f2f3", "e7e5", "g2g4", "d8h4"])
    chain.table().moves([*X_WINS[:2], b"\xff"])
    offer = chain.lobby("LFG", alice, data="play go ranked for=1500~100 until=1 w=9")
    chain.confirm()
    api.reaches(chain)
    known = {"id": [table.id, offer.id], "txid": [table.id], "player": [alice.hex]}
    known["opponent"] = [bob.hex]
    config = tmp_path / "schemathesis.toml"
    config.write_text(
        "".join(
            f"[dictionaries.{name}]\nvalues = {json.dumps(ids)}\n" for name, ids in known.items()
        )
        + "[parameters]\n"
        + "".join(
            f'"path.{name}" = {{ dictionary = "{name}", probability = 0.8 }}\n' for name in known
        )
    )
    command = [
        *(sys.executable, "-m", "schemathesis.cli", "--config-file", config),
        *("run", f"{api.url}/openapi.json", "--checks", CHECKS, "--phases", "coverage,fuzzing"),
        *("--seed", "1", "--max-examples", str(scale("EXAMPLES", 5))),
        *("--exclude-path", "/v1/events", "--generation-database", "none"),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
