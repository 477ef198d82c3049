package job_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const listPolicies, listWallets = "GET /v2/policies", "GET /wallets"

// withWallets has a token that can sign, and so many mainnet wallets beside the sandbox's own.
func withWallets(t *testing.T, n int) org {
	o := org{testkit.Start(t, fakedfns.Quirks{}), t}
	o.AddToken(fakedfns.Token{Name: "payouts", Role: fakedfns.RolePayments})
	for range n {
		o.AddWallet(fakedfns.ListedWallet{})
	}
	return o
}

func TestTenThousandWalletsTakeTwentyRequests(t *testing.T) {
	t.Parallel()
	o := withWallets(t, 9999)
	var r audit.Report
	calls := o.Record(func() { r = o.mustRun() })
	want.Equal(t, "requests", []int{calls.Count(listPolicies), calls.Count(listWallets)}, []int{1, 20})
	want.Text(t, r.Findings[0].Message, "could empty 9999 mainnet wallets")

	r = o.mustRun("PATROL_DFNS_REQUESTS_PER_MINUTE=10")
	want.Text(t, coverage(r, "wallets"), "skipped: only 2500 wallets read")
	want.Text(t, r.Findings[0].Message, "at least 2499 mainnet wallets")
	want.Equal(t, "cut short at the page limit", slices.ContainsFunc(r.Coverage, func(c audit.Coverage) bool { return c.Source == "wallets" && c.CutShort }), true)
	want.Equal(t, "new", r.Findings[0].New, false)

	o.AddPolicy(fakedfns.Policy{Name: "all"})
	calls = o.Record(func() { r = o.mustRun() })
	want.Equal(t, "wallet requests, findings, resolved", []int{calls.Count(listWallets), len(r.Findings), len(r.Resolved)}, []int{0, 0, 1})
}

func TestWalletsAreNotReadInVain(t *testing.T) {
	t.Parallel()
	noSigner, manyPolicies := org{testkit.Start(t, fakedfns.Quirks{}), t}, withWallets(t, 1)
	for range 1001 {
		manyPolicies.AddPolicy(fakedfns.Policy{Filters: `{"walletTags":{"hasAny":["cold"]}}`})
	}
	for says, o := range map[string]org{"no token in this report": noSigner, "only against every policy": manyPolicies} {
		var r audit.Report
		want.Equal(t, "requests", o.Record(func() { r = o.mustRun() }).Count(listWallets), 0)
		want.Text(t, coverage(r, "wallets"), "skipped: ", says)
		want.Equal(t, "findings", rules(r), nil)
	}
}

func TestFundsThatCannotBeReadAreNotJudged(t *testing.T) {
	t.Parallel()
	for source, call := range map[string]string{"policies": listPolicies, "wallets": listWallets} {
		for status, says := range map[int]string{http.StatusForbidden: "denied: grant", http.StatusTooManyRequests: "skipped: cut short", http.StatusInternalServerError: "failed: "} {
			o := withWallets(t, 1)
			o.mustRun()
			o.Intercept(func(c sandbox.Call) (fault sandbox.Fault) {
				if c.Op == call {
					fault.Status = status
				}
				return fault
			})
			r, err := o.run()
			want.Text(t, coverage(r, source), says)
			want.Equal(t, fmt.Sprint(source, status, ": failed, found, unchecked"),
				[]bool{err != nil, slices.Contains(rules(r), "unguarded-funds"), len(r.Unchecked) == 1}, []bool{status == http.StatusInternalServerError, false, true})
		}
	}
}
