package audit

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// facts is what a rule may know beyond its own token.
type facts struct {
	now    time.Time
	policy Policy
	usage  *Usage
	// holders has, for each key fingerprint, one active token of each secret or hand-made token that uses it.
	holders map[string][]*token
	// newest has each owner's newest active token.
	newest map[string]*token
	// lastMint is when patrol last made a token, and so last had a chance to archive.
	lastMint time.Time
}

func gather(tokens []*token, inv Inventory, policy Policy, now time.Time) *facts {
	f := &facts{now: now, policy: policy, usage: inv.Usage, holders: map[string][]*token{}, newest: map[string]*token{}}
	counted := map[[2]string]bool{}
	for _, t := range tokens {
		if holder := [2]string{t.Fingerprint, t.lineage()}; f.usable(t) && t.Fingerprint != "" && !counted[holder] {
			counted[holder] = true
			f.holders[t.Fingerprint] = append(f.holders[t.Fingerprint], t)
		}
		if t.patrol == nil {
			continue
		}
		if t.Created.After(f.lastMint) {
			f.lastMint = t.Created
		}
		if newest := f.newest[t.patrol.Owner]; t.Active && (newest == nil || t.Created.After(newest.Created)) {
			f.newest[t.patrol.Owner] = t
		}
	}
	return f
}

// lineage is the same for the successive tokens of one secret, and for no others.
func (t *token) lineage() string {
	if t.patrol != nil {
		return t.patrol.Owner
	}
	return t.ID
}

// usable reports whether the token may still work. Only the name of a managed
// secret's token is trusted to say that it has expired.
func (f *facts) usable(t *token) bool {
	return t.Active && (t.secret == nil || !t.patrol.Expired(f.now))
}

// Evaluate applies the rules to an inventory, as of now.
func Evaluate(inv Inventory, policy Policy, now time.Time) Report {
	tokens := inv.resolve()
	f := gather(tokens, inv, policy, now)
	r := Report{
		Version: ReportVersion, GeneratedAt: now.UTC().Truncate(time.Second), MaxAgeDays: policy.MaxAge.Hours() / 24,
		Coverage: inv.Coverage, Tokens: make([]TokenRow, len(tokens)), Roles: roleRows(tokens, inv), Findings: []Finding{},
	}
	r.Complete = r.Err() == nil
	for i, t := range tokens {
		r.Tokens[i] = t.row()
	}

	mutes, warnings := policy.mutesByKey(tokens, inv.Secrets, now)
	r.Warnings = slices.Concat(warnings, policy.unmatchedDenials(tokens))
	index := map[string]int{}
	file := func(finding Finding, key string) {
		sum := sha256.Sum256([]byte(finding.Rule + "\n" + key))
		finding.ID = hex.EncodeToString(sum[:8])
		if m := cmp.Or(mutes[muteKey{finding.Rule, key}], mutes[muteKey{finding.Rule, tokenKey(finding.TokenID)}]); m != nil {
			finding.Muted, finding.MuteReason, finding.MuteUntil = true, m.Reason, m.Until
		}
		// A secret's tokens share one finding: the worst that is not muted, and of equals the newest.
		if i, seen := index[finding.ID]; !seen {
			index[finding.ID], r.Findings = len(r.Findings), append(r.Findings, finding)
		} else if ByUrgency(finding, r.Findings[i]) < 0 {
			r.Findings[i] = finding
		}
	}
	slices.SortStableFunc(tokens, func(a, b *token) int { return b.Created.Compare(a.Created) })
	for _, t := range tokens {
		for _, rule := range rules {
			if rule.check == nil {
				continue
			}
			if h := rule.check(t, f); h != nil {
				finding := h.finding(rule.name, t, t.secret)
				finding.Provisional = t.patrol != nil && inv.is(SourceSecrets, Failed) ||
					rule.name == ruleUnscoped && t.unlearnt != nil && inv.is(SourceRoles, Failed)
				file(finding, t.key())
			}
		}
	}
	if inv.is(SourcePATs, Read) {
		for i, secret := range inv.Secrets {
			owner := tokenname.Owner(secret.ARN)
			if h := rotationOverdue(secret, f.newest[owner], now); h != nil {
				file(h.finding(ruleOverdue, cmp.Or(f.newest[owner], &token{source: SourcePATs}), &inv.Secrets[i]), secretKey(owner))
			}
		}
	}
	slices.SortFunc(r.Findings, func(a, b Finding) int {
		return cmp.Or(ByUrgency(a, b), strings.Compare(a.Rule, b.Rule), strings.Compare(a.Subject(), b.Subject()), strings.Compare(a.ID, b.ID))
	})
	return r
}

// ByUrgency orders findings worst first, and muted ones last.
func ByUrgency(a, b Finding) int {
	rank := func(f Finding) int {
		if f.Muted {
			return len(Severities) + f.Severity.rank()
		}
		return f.Severity.rank()
	}
	return rank(a) - rank(b)
}

func (h *hit) finding(rule string, t *token, secret *managed.Secret) Finding {
	f := Finding{Rule: rule, Severity: h.severity, TokenID: t.ID, TokenName: t.Name, Source: t.source, Message: h.message, Fix: h.fix}
	if secret != nil {
		f.Secret = secret.Name
	}
	return f
}

func roleRows(tokens []*token, inv Inventory) []RoleRow {
	byID := map[string]RoleRow{}
	for _, t := range tokens {
		for _, role := range t.Roles {
			byID[role.ID] = RoleRow{role.ID, cmp.Or(role.Name, inv.Roles[role.ID].Name), inv.Roles[role.ID].Operations}
		}
	}
	rows := slices.AppendSeq([]RoleRow{}, maps.Values(byID))
	slices.SortFunc(rows, func(a, b RoleRow) int { return strings.Compare(a.ID, b.ID) })
	return rows
}
