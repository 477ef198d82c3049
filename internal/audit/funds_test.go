package audit_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	fundsRule = "unguarded-funds"
	transfers = "Wallets:Transfers:Create"
)

// walletJSON is an open mainnet wallet with its own key. The fields that are given replace its own.
func walletJSON(id, fields string) string {
	return fmt.Sprintf(`{"id":%q,"network":"Ethereum","status":"Active","custodial":true,"tags":[],"signingKey":{"id":"key-%[1]s"}%s}`, id, after(fields))
}

// policyJSON blocks all signing. The fields that are given replace its own.
func policyJSON(id, fields string) string {
	return fmt.Sprintf(`{"id":%q,"status":"Active","activityKind":"Wallets:Sign","rule":{"kind":"AlwaysTrigger"},"action":{"kind":"Block"}%s}`, id, after(fields))
}

func after(fields string) string { return strings.TrimSuffix(","+fields, ",") }

func page(items ...string) string { return `{"items":[` + strings.Join(items, ",") + `]}` }

func firstPage(items ...string) string { return `{"nextPageToken":"n",` + page(items...)[1:] }

type namedFile struct {
	*strings.Reader
	name string
}

func (f namedFile) Name() string { return f.name }

func withFunds(t *testing.T, policies, wallets string, tokens ...audit.Token) audit.Inventory {
	var lists source.SavedLists
	want.NoError(t, lists.Add(namedFile{strings.NewReader(policies), "policies.json"}))
	want.NoError(t, lists.Add(namedFile{strings.NewReader(wallets), "wallets.json"}))
	inv := lists.Inventory()
	inv.Tokens, inv.Secrets = tokens, ours
	for _, read := range inventory(nil).Coverage {
		inv.SetCoverage(read)
	}
	return inv
}

func TestWhichWalletsAreOpen(t *testing.T) {
	a, b := walletJSON("a", `"tags":["x","y"]`), walletJSON("b", `"tags":["x"]`)
	both, only := page(a, b), func(fields string) string { return page(policyJSON("p", fields)) }
	approval := func(groups string) string {
		return only(`"action":{"kind":"RequestApproval","approvalGroups":[` + groups + `]}`)
	}
	const alone, onA, twin = `{"quorum":1,"initiatorCanApprove":true}`, `"filters":{"walletId":{"in":["a"]}}`, `"signingKey":{"id":"key-a"},`
	for name, c := range map[string]struct{ policies, wallets, yaml, toGuard, says string }{
		"no policy":                  {page(), both, "", "a b", "could empty 2 mainnet wallets: a, b."},
		"no filter":                  {only(""), both, "", "", "policy p guards every wallet"},
		"empty filters":              {only(`"filters":{}`), both, "", "", "guards every wallet"},
		"archived policy":            {only(`"status":"Archived"`), both, "", "a b", ""},
		"another activity":           {only(`"activityKind":"Policies:Modify"`), both, "", "a b", ""},
		"no action":                  {only(`"action":{"kind":"NoAction"}`), both, "", "a b", ""},
		"a count":                    {only(`"rule":{"kind":"TransactionCountVelocity"}`), both, "", "a b", ""},
		"screening":                  {only(`"rule":{"kind":"ChainalysisTransactionPrescreening"}`), both, "", "a b", ""},
		"by id":                      {only(onA), both, "", "b", "1 open, 1 guarded"},
		"any tag":                    {only(`"filters":{"walletTags":{"hasAny":["z","y"]}}`), both, "", "b", ""},
		"all tags":                   {only(`"filters":{"walletTags":{"hasAll":["x","y"]}}`), both, "", "b", ""},
		"each filter must hold":      {only(`"filters":{"walletId":{"in":["b"]},"walletTags":{"hasAny":["y"]}}`), both, "", "a b", ""},
		"both tag filters must hold": {only(`"filters":{"walletTags":{"hasAll":["x"],"hasAny":["y"]}}`), both, "", "b", ""},
		"unknown rule":               {only(`"rule":{"kind":"New"},` + onA), both, "", "b", "p (an unknown rule, New)"},
		"unknown action":             {only(`"action":{"kind":"Delay"}`), both, "", "", "an unknown action, Delay"},
		"unknown filter":             {only(`"filters":{"network":{"in":["Base"]}}`), both, "", "", "2 not judged"},
		"unknown test in a filter":   {only(`"filters":{"walletTags":{"hasNone":["y"]}}`), both, "", "", "an unknown filter"},
		"a filter of nothing":        {only(`"filters":{"walletId":{"in":[]}}`), both, "", "", "an unknown filter"},
		"some assets":                {only(`"rule":{"kind":"TransactionAmountLimitNominal"}`), both, "", "", "only some assets"},
		"approved alone":             {approval(alone), both, "", "", "initiator can give alone"},
		"a second group":             {approval(alone + `,{"quorum":1}`), both, "", "", "guards every wallet"},
		"policies cut short":         {firstPage(policyJSON("p", onA)), both, "", "", "what 1 signing token could take is not judged"},
		"wallets cut short":          {page(), firstPage(a), "", "a", "at least 1 mainnet wallet"},
		"one policy on its own":      {policyJSON("p", onA), both, "", "", "only 1 policy read"},
		"one wallet on its own":      {page(), a, "", "a", "at least 1 mainnet wallet"},
		"an array of one":            {"[" + policyJSON("p", onA) + "]", `{"value":[` + b + `],"Count":1}`, "", "b", "empty 1 mainnet wallet"},
		"JSON lines":                 {page(), a + "\n" + b, "", "a b", "empty 2 mainnet wallets"},
		"test network":               {page(), page(walletJSON("t", `"network":"PolygonAmoy"`)), "", "", "0 open"},
		"unknown network":            {page(), page(walletJSON("n", `"network":"Novel"`)), "", "n", ""},
		"delegated and archived":     {page(), page(walletJSON("d", `"custodial":false`), walletJSON("r", `"status":"Archived"`)), "", "", "2 delegated or archived"},
		"a test wallet on the key":   {only(onA), page(a, walletJSON("t", twin+`"network":"Westend"`)), "", "t", "1 mainnet wallet: a. For 1 of them"},
		"an archived one on the key": {only(onA), page(a, walletJSON("t", twin+`"status":"Archived"`)), "", "", "1 guarded"},
		"no keys listed":             {only(onA), page(walletJSON("a", `"signingKey":{"id":""}`), walletJSON("b", `"signingKey":{"id":""}`)), "", "b", "no key is listed for 1"},
		"hot by tag":                 {page(), both, "hotWallets: [y]", "b", "1 accepted by hotWallets"},
		"hot by id":                  {page(), both, "hotWallets: [a, b]", "", ""},
		"hot on a cold key":          {only(onA), page(a, walletJSON("h", twin+`"name":"hot"`)), "hotWallets: [h]", "h", "1 mainnet wallet: a."},
		"hot binds nothing":          {only(onA), both, "hotWallets: [a]", "b", `hotWallets entry "a" (policy line 1)`},
	} {
		r := audit.Evaluate(withFunds(t, c.policies, c.wallets, token("to-1", transfers)), readPolicy(t, c.yaml), now)
		var toGuard []string
		for _, fix := range r.Fixes {
			toGuard = append(toGuard, fix.Wallets...)
		}
		want.Equal(t, name, strings.Join(toGuard, " "), c.toGuard)
		want.Equal(t, name+": fires", fired(r, fundsRule) != "", c.toGuard != "")
		want.Equal(t, name+": warns", r.Warnings != nil, name == "hot binds nothing")
		want.Text(t, name+fmt.Sprint(r.Findings, r.Coverage, r.Warnings), c.says)
	}
}

func TestWhichTokensCouldTakeFunds(t *testing.T) {
	nameless := func(t *audit.Token) { t.Source, t.Name, t.UserID = audit.SourceAssignments, "", "" }
	r := audit.Evaluate(withFunds(t, page(), page(walletJSON("a", "")),
		token("admin", "", fullAdmin), token("assigned", "Keys:Signatures:Create", nameless), token("legacy", "Wallets:TransferAsset"),
		token("new", transfers, minted(secret, time.Minute, time.Hour)), token("old", transfers, minted(secret, 30*time.Minute, time.Hour)),
		token("off", transfers, off), token("reader", "Wallets:Read"), token("exchange", "Exchanges:Withdrawals:Create"), token("unknown", "", unlearnt),
	), policy.Default(), now)
	want.Equal(t, "findings", fired(r, fundsRule), "assigned high, admin high, legacy high, new high")
	fixes := slices.DeleteFunc(r.Fixes, func(fix audit.Fix) bool { return fix.Kind != audit.GuardWallets })
	want.Equal(t, "one fix for all", []int{len(fixes), len(fixes[0].Findings)}, []int{1, 4})
	want.Text(t, fmt.Sprint(r.Coverage), "are not judged: Exchanges:Withdrawals:Create", "1 token whose operations are unknown")
}

func TestUnguardedFundsIsResolvedOnlyByTheFacts(t *testing.T) {
	signer, open, guard := token("to-1", transfers), walletJSON("a", ""), policyJSON("p", `"filters":{"walletId":{"in":["a"]}}`)
	before := audit.Evaluate(withFunds(t, page(), page(open), signer), policy.Default(), now)
	for name, c := range map[string]struct {
		inv      audit.Inventory
		resolved bool
	}{
		"guarded":            {withFunds(t, page(guard), page(open), signer), true},
		"all guarded":        {withFunds(t, page(policyJSON("p", "")), firstPage(), signer), true},
		"cannot sign now":    {withFunds(t, firstPage(), firstPage(), token("to-1", "Wallets:Read")), true},
		"gone":               {inventory(ours), true},
		"not read":           {inventory(ours, signer), false},
		"policies cut short": {withFunds(t, firstPage(guard), page(open), signer), false},
		"wallets cut short":  {withFunds(t, page(guard), firstPage(open), signer), false},
		"in doubt":           {withFunds(t, page(policyJSON("p", `"rule":{"kind":"New"}`)), page(open), signer), false},
		"role unknown":       {withFunds(t, page(), page(open), token("to-1", "", unlearnt)), false},
	} {
		r := audit.Evaluate(c.inv, policy.Default(), now)
		r.Compare(&before)
		want.Equal(t, name, []bool{len(r.Resolved) == 1, len(r.Unchecked) == 1}, []bool{c.resolved, !c.resolved})
	}
}

func TestAnEmptyListSaysNoPoliciesOnlyByItsName(t *testing.T) {
	const tokens = `[{"name":"custodial","tokenId":"to-1","isActive":true,"permissionAssignments":[],"dateCreated":"2026-01-01T00:00:00Z"}]`
	for _, c := range []struct{ name, content, says string }{
		{"out/Policies.json.gz", page(), "policies read 0 policies"},
		{"policies-1.json", "[]", "pats skipped"},
		{"policies-bot-pats.json", page(), "name its file policies.json"},
		{"policies.json", tokens, "pats read 1 token"},
		{"policies.json", " \n", "it is empty"},
		{"policies.json", `{"error":{"message":"Forbidden"}}`, "error reply"},
		{"policies.json", `{"items":null}`, "is not an array"},
		{"policies.json", page(walletJSON("a", "")), "policies skipped"},
		{"any.json", `[{"id":"a","network":"Base","status":"Active","custodial":true}]`, "is not a wallet"},
		{"any.json", firstPage(policyJSON("p", "")) + page(policyJSON("q", "")), "policies read 2 policies"},
		{"any.json", "HTTP/1.1 206 Partial\r\n\r\n" + page(policyJSON("p", "")), "policies skipped only 1 policy"},
	} {
		var lists source.SavedLists
		if err := lists.Add(namedFile{strings.NewReader(c.content), c.name}); err != nil {
			want.Error(t, err, c.says)
		} else {
			want.Text(t, fmt.Sprint(lists.Inventory().Coverage), c.says)
		}
	}
}
