maxAge: 90d
usageWindow: 30d
deny: ["Keys:Export", "Permissions:*"]
allow:
  - tokens: "patrol-payments-*"
    operations: ["*:Read"]
mute:
  - token: monthly-reporting
    rule: stale
    reason: moving to a rotated secret
    until: 2027-03-31
  - token: long-gone
    rule: stale
    reason: matches nothing, so the report warns
