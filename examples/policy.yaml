# An audit policy for patrol. Every key is optional; maxAge and usageWindow show their defaults.
# Try it:  patrol audit --from pats.json --policy examples/policy.yaml

# An active token older than this is stale, and a managed secret whose tokens
# last longer is long-lived. Days (d) or hours (h).
maxAge: 90d

# How much of the action log to search for unused write operations.
usageWindow: 30d

# Operations that no token may hold. This REPLACES the default list, which
# denies whatever changes roles, policies, users, user groups, service accounts,
# key stores or the organisation, logs in as others, or exports, delegates or
# deletes keys.
# * matches any run of characters.
# deny: ["Keys:Export", "Permissions:*"]

# All that some tokens may hold. `tokens` is a name pattern, a token id, or a
# managed secret's name. What an entry grants is not denied to those tokens,
# and anything else that they hold is a finding.
allow:
  - tokens: "reporting-*"
    operations: ["*:Read"]
  - tokens: key-backup
    operations: ["Keys:Read", "Keys:Export"]

# Wallets that no Dfns policy guards, on purpose: each by its id or by a tag,
# in full and in the same letter case. Prefer ids, since whoever can tag a
# wallet could otherwise hide it from the audit.
hotWallets:
  - wa-aaaaa-bbbbb-cccccccccccccccc
  - gas-station

# One rule for one token or secret. The finding stays in the report and counts
# for nothing. `until` is the last day, in UTC; without it the mute never ends.
# `token` may also be a role's id, to cover each token whose only role that is.
mute:
  - token: to-aaaaa-bbbbb-cccccccccccccccc
    rule: stale
    reason: moving to a rotated secret in Q1
    until: 2027-03-31
