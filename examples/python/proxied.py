"""A service that uses only the standard library, and holds no real credential.

It makes a transfer of the smallest unit for each address on standard input.

    patrol exec --proxy SECRET -- python3 proxied.py WALLET_ID
"""

import json
import os
import sys
import urllib.error
import urllib.request


def post(path: str, body: dict[str, str]) -> tuple[int, dict[str, object]]:
    request = urllib.request.Request(
        os.environ["DFNS_API_URL"] + path,
        data=json.dumps(body).encode(),
        headers={
            "Authorization": "Bearer " + os.environ["DFNS_AUTH_TOKEN"],
            "Content-Type": "application/json",
        },
    )
    try:
        with urllib.request.urlopen(request, timeout=150) as reply:
            return reply.status, json.load(reply)
    except urllib.error.HTTPError as error:
        sys.exit(f"{error.code}: {error.read().decode()}")


if len(sys.argv) != 2:
    sys.exit(__doc__)

for line in sys.stdin:
    status, transfer = post(f"/wallets/{sys.argv[1]}/transfers", {"kind": "Native", "to": line.strip(), "amount": "1"})
    print("held for approval" if status == 202 else f"transfer {transfer['id']}: {transfer['status']}", flush=True)
