package audit

import "strings"

// writePaths has the paths at which each write operation is used, as of Dfns's
// API 1.578.2. An operation that is not here can never be shown to be unused.
var writePaths = map[string]string{
	"Agreements:Acceptance:Create":     "/agreements/*/accept",
	"Auth:Login:Delegated":             "/auth/login/delegated",
	"Auth:Pats:Create":                 "/auth/pats",
	"Auth:Recover:Delegated":           "/auth/recover/user/delegated",
	"Auth:Register:Delegated":          "/auth/registration/delegated",
	"Auth:ServiceAccounts:Activate":    "/auth/service-accounts/*/activate",
	"Auth:ServiceAccounts:Create":      "/auth/service-accounts",
	"Auth:ServiceAccounts:Deactivate":  "/auth/service-accounts/*/deactivate",
	"Auth:ServiceAccounts:Delete":      "/auth/service-accounts/*",
	"Auth:ServiceAccounts:Update":      "/auth/service-accounts/*",
	"Auth:Users:Activate":              "/auth/users/*/activate",
	"Auth:Users:Create":                "/auth/users",
	"Auth:Users:Deactivate":            "/auth/users/*/deactivate",
	"Auth:Users:Delete":                "/auth/users/*",
	"Auth:Users:Update":                "/auth/users/*",
	"Exchanges:Create":                 "/exchanges",
	"Exchanges:Delete":                 "/exchanges/*",
	"Exchanges:Deposits:Create":        "/exchanges/*/accounts/*/deposits",
	"Exchanges:Withdrawals:Create":     "/exchanges/*/accounts/*/withdrawals",
	"FeeSponsors:Create":               "/fee-sponsors",
	"FeeSponsors:Delete":               "/fee-sponsors/*",
	"FeeSponsors:Update":               "/fee-sponsors/*/activate /fee-sponsors/*/deactivate",
	"FeeSponsors:Use":                  "/wallets/*/transactions /wallets/*/transfers",
	"Keys:Create":                      "/keys /wallets",
	"Keys:Delegate":                    "/keys /keys/*/delegate /wallets /wallets/*/delegate",
	"Keys:Delete":                      "/keys/*",
	"Keys:Derive":                      "/keys/*/derive",
	"Keys:Export":                      "/keys/*/export /wallets/*/export",
	"Keys:Import":                      "/keys/import /wallets/import",
	"Keys:Reuse":                       "/wallets",
	"Keys:Signatures:Create":           "/keys/*/signatures /wallets/*/signatures",
	"Keys:Update":                      "/keys/*",
	"Networks:CantonValidators:Create": "/networks/*/validators",
	"Networks:CantonValidators:Delete": "/networks/*/validators/*",
	"Networks:CantonValidators:Update": "/networks/*/validators/*",
	"Permissions:Archive":              "/permissions/*/archive",
	"Permissions:Assign":               "/permissions/*/assignments",
	"Permissions:Create":               "/permissions",
	"Permissions:Revoke":               "/permissions/*/assignments/*",
	"Permissions:Update":               "/permissions/*",
	"Policies:Approvals:Approve":       "/policy-approvals/*/decisions",
	"Policies:Archive":                 "/policies/*",
	"Policies:Create":                  "/policies",
	"Policies:Update":                  "/policies/*",
	"Stakes:Create":                    "/staking/stakes",
	"Stakes:Update":                    "/staking/stakes/*/actions",
	"Swaps:Create":                     "/swaps",
	"Wallets:Create":                   "/wallets /wallets/import",
	"Wallets:Offers:Settle":            "/wallets/*/offers/*/accept /wallets/*/offers/*/reject",
	"Wallets:Tags:Add":                 "/wallets /wallets/*/tags",
	"Wallets:Tags:Delete":              "/wallets/*/tags",
	"Wallets:Transactions:Create":      "/wallets/*/transactions",
	"Wallets:Transfers:Create":         "/wallets/*/transfers /exchanges/*/accounts/*/deposits",
	"Wallets:Update":                   "/wallets/*",
	"Webhooks:Create":                  "/webhooks",
	"Webhooks:Delete":                  "/webhooks/*",
	"Webhooks:Ping":                    "/webhooks/*/ping",
	"Webhooks:Update":                  "/webhooks/*",
	"Yields:Create":                    "/yields",
	"Yields:Update":                    "/yields/*/actions",
}

// route is a node of the tree of paths.
type route struct {
	next   map[string]*route
	writes bool
}

// routes is the tree's root. routesOf has each operation's nodes, by its key.
var routes, routesOf = func() (*route, map[string][]*route) {
	root, of := &route{next: map[string]*route{}}, map[string][]*route{}
	for op, paths := range writePaths {
		for path := range strings.FieldsSeq(paths) {
			node := root
			for segment := range strings.SplitSeq(path[1:], "/") {
				if node.next[segment] == nil {
					node.next[segment] = &route{next: map[string]*route{}}
				}
				node = node.next[segment]
			}
			node.writes = true
			of[strings.ToLower(op)] = append(of[strings.ToLower(op)], node)
		}
	}
	return root, of
}()

// routeFor returns the longest known path that path starts with, or nil. The
// log gives no method, so a row counts as a use of every write at its route;
// and a path that is new to us, such as .../transfers/ID/cancel, counts for the
// known one above it. Both err towards "used".
func routeFor(path string) (found *route) {
	path, _, _ = strings.Cut(strings.ToLower(path), "?")
	node := routes
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "" || node == routes && len(segment) == 2 && segment[0] == 'v' {
			continue
		}
		next := node.next[segment]
		if next == nil {
			next = node.next["*"]
		}
		if node = next; node == nil {
			break
		}
		if node.writes {
			found = node
		}
	}
	return found
}
