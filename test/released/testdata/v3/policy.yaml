maxAge: 90d
allow:
  - tokens: key-backup
    operations: ["Keys:Export"]
hotWallets:
  - wa-sandb-oxxxx-0000000000000003
  - gas-station
