// Package source reads what an audit needs, from live Dfns (live*.go) or from saved
// files (saved_*.go), and gives it to package audit as plain values. It only reads.
// The sources are listed in sources.go.
package source

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
)

// Live is where a live audit looks.
type Live struct {
	// Dfns is nil if there is no session, and DfnsErr then says why.
	Dfns    *pat.Session
	DfnsErr error
	// Secrets lists the managed secrets' metadata. nil skips them.
	Secrets func(context.Context) ([]managed.Secret, error)
	// The action log is read for the Window before Now. A zero Window skips it,
	// for a time that has not come yet or a log that is read from files.
	Now    time.Time
	Window time.Duration

	// Loans returns the lent tokens, and for each what it listed. nil skips them.
	Loans func(context.Context) ([]audit.Loan, [][]pat.Token, error)
	// Client made the session, and asks what can log in as patrol's User. nil skips that.
	Client *pat.Client
	User   pat.User

	// Last returns the last report, which is empty if there is none. nil means that this audit keeps no reports.
	Last func() (audit.Report, error)
	// AllowedRoles is the roles that the stack may give its tokens.
	AllowedRoles []string
}

// reading is a live audit under way: the inventory so far, and what sources leave for those after them.
type reading struct {
	Live
	inv audit.Inventory

	personal []pat.Token // joinTokens turns these three into inv.Tokens
	accounts []pat.ServiceAccount
	lenders  []audit.Token
	listed   []audit.Token // inv.Tokens before the assignments add to it

	accountIDs  []string
	secretsPast audit.Past // when the first was made
	assignments assignmentsRead
	roleList    func() ([]pat.ListedRole, error)   // asks Dfns once
	coverageOf  func(source string) audit.Coverage // only of one that the caller comes after

	users    []pat.Account
	usersErr error
	unseen   signers // from the action log

	someCanSign bool // of the tokens known once the risky roles were read
	riskyCut    bool // a limit, the budget or the time stopped the reading of the risky roles
}

func (r *reading) statusOf(source string) audit.Status { return r.coverageOf(source).Status }

// Collect reads every source, each as soon as those it depends on are in.
// It does not fail: what could not be read is in the coverage.
func Collect(ctx context.Context, live Live) audit.Inventory {
	r := &reading{Live: live}
	r.inv.OrgIDs = live.organisation()
	await := map[string]func() audit.Coverage{}
	r.coverageOf = func(source string) audit.Coverage { return await[source]() }
	r.roleList = sync.OnceValues(func() ([]pat.ListedRole, error) { return r.Dfns.Roles(ctx) })
	for _, s := range slices.Concat(sources, steps) {
		await[s.name] = sync.OnceValue(func() audit.Coverage {
			for _, earlier := range s.after {
				await[earlier]()
			}
			if r.Dfns != nil && r.Dfns.Budget().PerMinute() < budget.Default {
				for _, earlier := range s.behind {
					await[earlier]()
				}
			}
			return s.cover(ctx, r)
		})
	}
	var running sync.WaitGroup
	for _, read := range await {
		running.Go(func() { read() })
	}
	running.Wait()
	for _, s := range sources {
		r.inv.Coverage = append(r.inv.Coverage, await[s.name]())
	}
	return r.inv
}
