package source

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// The most pages of one role's assignments. patrol's own roles may be full of its past tokens.
const (
	pagesOfOwnRole = 3
	pagesOfRole    = 10
)

// mostDangerousFirst is the order in which roles are read. The first three are the risky ones.
var mostDangerousFirst = []audit.Privilege{audit.Administers, audit.MovesFunds, audit.Unknown, audit.Writes, audit.Reads}

// assignmentsRead is how far the reading of assignments has come.
type assignmentsRead struct {
	roles []audit.RoleHolders // most dangerous first; Since is nil until one is read
	risky int                 // how many of them are
	past  audit.Past          // what the last report, the stack and the listed tokens say
	err   error               // what stopped it
}

// readRiskyAssignments leaves its error for readAssignments to report.
func readRiskyAssignments(ctx context.Context, r *reading) (detail string, err error) {
	a := &r.assignments
	defer func() { r.someCanSign = r.inv.AnyTokenCanSign() }()
	a.past = r.inv.Last.Past.With(r.secretsPast.Since, r.AllowedRoles...).Learn(r.listed)
	r.inv.Assignments.Past = a.past
	if r.statusOf(audit.SourcePATs) != audit.Read || r.statusOf(audit.SourceServiceAccounts) == audit.Failed {
		unread := r.coverageOf(audit.SourcePATs)
		if unread.Status == audit.Read {
			unread = r.coverageOf(audit.SourceServiceAccounts)
		}
		a.err = skipWithout(unread, "a list of tokens could not be read, and its tokens would be taken for strangers'")
		return "", nil
	}
	listed, err := r.roleList()
	if a.err, r.riskyCut = err, ranOut(ctx, err); err != nil {
		return "", nil
	}
	byPrivilege := map[audit.Privilege][]audit.RoleHolders{}
	for _, each := range listed {
		if role := roleOf(each); !each.Archived && !audit.IsEndUserRole(role.Name) {
			privilege := audit.PrivilegeOf(role)
			byPrivilege[privilege] = append(byPrivilege[privilege], audit.RoleHolders{Role: role})
		}
	}
	for _, privilege := range mostDangerousFirst {
		if a.roles = append(a.roles, byPrivilege[privilege]...); privilege == audit.Unknown {
			a.risky = len(a.roles)
		}
	}
	r.fetchAssignments(ctx, a.roles[:a.risky])
	r.riskyCut = (a.err == nil || ranOut(ctx, a.err)) && slices.ContainsFunc(a.roles[:a.risky], a.isCutShort)
	return "", nil
}

// readAssignments reads the roles that readRiskyAssignments left, and reports on them all.
func readAssignments(ctx context.Context, r *reading) (detail string, err error) {
	a := &r.assignments
	if a.err == nil {
		r.fetchAssignments(ctx, a.roles[a.risky:])
	} else if a.roles == nil {
		return "", a.err
	}
	if r.usersErr == nil {
		r.inv.Assignments.Makers = unlistedMakers(a.roles, r.users, r.accountIDs)
	}
	var unread, cut []string
	for _, role := range a.roles {
		if name := text.Clip(cmp.Or(role.Name, role.ID), 64); role.Since == nil {
			unread = append(unread, name)
		} else if !role.Whole {
			cut = append(cut, name)
		}
	}
	detail = fmt.Sprintf("%d of %s, with %s", len(a.roles)-len(unread), text.Count(len(a.roles), "role"), r.inv.Assignments.Detail())
	if cut != nil {
		detail += "; only the first pages of " + text.Some(cut, 5)
	}
	if unread != nil {
		detail += "; not read: " + text.Some(unread, 5)
	}
	someCut := slices.ContainsFunc(a.roles, a.isCutShort)
	r.inv.Assignments.Whole, a.roles = cut == nil && unread == nil, nil
	if someCut && a.err == nil {
		return "", cutShort{audit.Read, detail}
	}
	return detail, a.err
}

// isCutShort leaves out the page limit of patrol's own roles, which a healthy stack reaches.
func (a *assignmentsRead) isCutShort(role audit.RoleHolders) bool {
	return role.Since == nil || !role.Whole && !a.past.Has(role.ID)
}

// fetchAssignments fills in the roles in order until a request fails, and then judges all that has been read.
func (r *reading) fetchAssignments(ctx context.Context, roles []audit.RoleHolders) {
	a := &r.assignments
	var group errgroup.Group
	var stopped atomic.Bool
	group.SetLimit(min(8, r.Dfns.Budget().PerMinute()/4)) // few on a small budget, so that they end in order
	for i := range roles {
		group.Go(func() error {
			if stopped.Load() {
				return nil
			}
			err := fetchHolders(ctx, r.Dfns, &roles[i], a.past.Has(roles[i].ID))
			if err != nil {
				stopped.Store(true)
			}
			return err
		})
	}
	a.err = group.Wait()
	addUnlisted(&r.inv, a.roles, a.past, r.statusOf(audit.SourceSecrets) == audit.Read)
}

func fetchHolders(ctx context.Context, dfns *pat.Session, role *audit.RoleHolders, patrolUses bool) error {
	pages := pagesOfRole
	if patrolUses {
		pages = pagesOfOwnRole
	}
	list, whole, err := dfns.Assignments(ctx, role.ID, pages)
	if pat.Absent(err) { // the role was deleted since it was listed, or else Dfns lacks this call
		if _, roleErr := dfns.Role(ctx, role.ID); pat.Absent(roleErr) {
			whole, err = true, nil
		}
	}
	if err == nil || list != nil {
		role.Since, role.Whole = make(map[string]time.Time, len(list)), whole
	}
	for _, assignment := range list {
		if assignment.Created.IsZero() {
			role.Whole = false
			return fmt.Errorf("an assignment of role %.60q has no dateCreated, which Dfns documents: run `patrol contract`", role.ID)
		}
		role.Since[assignment.Identity] = assignment.Created
	}
	return err
}

// addUnlisted puts into the inventory the tokens that only the assignments show, in place of any that it put there before.
func addUnlisted(inv *audit.Inventory, roles []audit.RoleHolders, past audit.Past, secretsKnown bool) {
	if i := slices.IndexFunc(inv.Tokens, func(t audit.Token) bool { return t.Source == audit.SourceAssignments }); i >= 0 {
		inv.Tokens = inv.Tokens[:i]
	}
	var found []audit.Token
	found, inv.Assignments = audit.Unlisted(inv.Tokens, roles, past, secretsKnown)
	inv.Tokens = append(inv.Tokens, found...)
}

func readLastReport(_ context.Context, r *reading) (detail string, err error) {
	if r.Last != nil {
		r.inv.Last, err = r.Last()
		r.inv.LastUnread = err != nil
	}
	return "", nil
}

// unlistedMakers returns the users with a role that can make tokens, who are neither listed nor service accounts.
func unlistedMakers(roles []audit.RoleHolders, users []pat.Account, accountIDs []string) []string {
	makers := map[string]bool{}
	for _, role := range roles {
		if !catalog.IsFullAdmin(role.Name) && !pat.CanCreate(role.Operations) {
			continue
		}
		for id := range role.Since {
			if strings.HasPrefix(id, "us-") {
				makers[id] = true
			}
		}
	}
	for _, user := range users {
		delete(makers, user.ID)
	}
	for _, id := range accountIDs {
		delete(makers, id)
	}
	return slices.Sorted(maps.Keys(makers))
}

func roleOf(listed pat.ListedRole) audit.Role {
	return audit.Role{ID: listed.ID, Name: listed.Name, Operations: listed.Operations}
}
