package audit

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/text"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

const (
	day          = 24 * time.Hour
	ruleOverdue  = "rotation-overdue"
	ruleUnscoped = "unscoped"
	listed       = 6 // how many operations a message names
)

// hit is a rule's verdict: the evidence, and what to do about it.
type hit struct {
	severity     Severity
	message, fix string
}

type rule struct {
	name    string
	summary string
	needs   []string // the sources that it rests on, beyond the token's own list
	check   func(*token, *facts) *hit
}

var rules = []rule{
	{"stale", "Active for longer than the policy allows", nil, stale},
	{"over-permissioned", "Holds operations that the policy does not allow", []string{SourceRoles}, overPermissioned},
	{"toxic-combination", "Can move funds, and approve or change the policies that guard them", []string{SourceRoles}, toxicCombination},
	{ruleUnscoped, "Nothing shows what limits it", nil, unscoped},
	{"unused-write", "Holds write operations that it does not use", []string{SourceRoles, SourceActionLog}, unusedWrite},
	{"shared-key", "Signs with the same key as another token", []string{SourcePATs, SourceServiceAccounts}, sharedKey},
	{"inactive", "Switched off, and can be switched back on", nil, inactive},
	{"orphan", "A patrol token that nothing looks after", []string{SourceSecrets}, orphan},
	{ruleOverdue, "A managed secret that rotation is not keeping fresh", []string{SourceSecrets}, nil}, // see rotationOverdue
}

// RuleNames lists the rules.
func RuleNames() []string {
	names := make([]string, len(rules))
	for i, r := range rules {
		names[i] = r.name
	}
	return names
}

// RuleSummary says in a few words what a rule's findings mean.
func RuleSummary(name string) string { return ruleNamed(name).summary }

func ruleNamed(name string) rule {
	if i := slices.IndexFunc(rules, func(r rule) bool { return r.name == name }); i >= 0 {
		return rules[i]
	}
	return rule{}
}

func stale(t *token, f *facts) *hit {
	if !t.Active || t.ours || t.age(f) <= f.policy.MaxAge {
		return nil
	}
	return &hit{Medium,
		fmt.Sprintf("Active, created %s ago (%s); the limit is %s.", span(t.age(f)), date(t.Created), span(f.policy.MaxAge)),
		"Move its users to a rotated secret (`patrol add NAME --permission-id ROLE`), then " + t.archiving() + "."}
}

func overPermissioned(t *token, f *facts) *hit {
	allowed, limited := f.policy.allowedFor(t)
	if !f.usable(t) || slices.Contains(allowed, "*") {
		return nil
	}
	if t.fullAdmin && (t.unlearnt != nil || !limited || t.has(func(op *operation) bool { return !allowed.match(op.key) })) {
		return &hit{Critical, "Has the full admin role, which holds every operation.", t.narrowing("only the operations that it needs")}
	}
	denied := t.names(func(op *operation) bool { return f.policy.denies(op) && !allowed.match(op.key) })
	outside := t.names(func(op *operation) bool { return limited && !f.policy.denies(op) && !allowed.match(op.key) })
	var evidence []string
	if denied != nil {
		evidence = append(evidence, "Holds "+text.Some(denied, listed)+", which the policy denies.")
	}
	if outside != nil {
		evidence = append(evidence, "Holds "+text.Some(outside, listed)+", outside its allow list.")
	}
	if evidence == nil {
		return nil
	}
	return &hit{High, strings.Join(evidence, " "),
		t.narrowing("none of: "+strings.Join(slices.Concat(denied, outside), ", ")) + " If it needs them, add an allow entry to the policy."}
}

func toxicCombination(t *token, f *facts) *hit {
	const fix = "Split it into two tokens held by different parties: one that moves funds, and one that approves or edits policies."
	switch {
	case !f.usable(t):
		return nil
	case t.has(moves) && t.has(guards):
		return &hit{Critical, fmt.Sprintf("Can move funds or sign (%s), and also approve or change the policies that guard that (%s).",
			text.Some(t.names(moves), 3), text.Some(t.names(guards), 3)), fix}
	case t.fullAdmin:
		return &hit{Critical, "As full admin it can move funds, and also approve or change the policies that guard that.", fix}
	}
	return nil
}

func unscoped(t *token, f *facts) *hit {
	switch {
	case !f.usable(t) || t.fullAdmin:
		return nil
	case len(t.Roles) == 0 && t.source == SourcePATs:
		return &hit{High, "No role is listed. A token made without one has all of its user's permissions.", t.narrowing("only the operations that it needs")}
	case len(t.Roles) == 0:
		return &hit{High, "No role is listed, for the token or for its service account.", "Assign the account a narrow role, or " + t.archiving() + "."}
	case t.unlearnt != nil:
		return &hit{High, "The operations of role " + text.Some(t.unlearnt, listed) + " could not be learnt.",
			"Run the audit against Dfns with Permissions:Read, or review the role in the dashboard."}
	}
	return nil
}

func unusedWrite(t *token, f *facts) *hit {
	if !t.Active || t.ours || t.age(f) <= f.policy.UsageWindow || t.unlearnt != nil || !f.usage.speaksFor(t) {
		return nil
	}
	isUnused := func(op *operation) bool { return op.write && f.usage.neverUsed(t, op) }
	unused := t.names(isUnused)
	if unused == nil {
		return nil
	}
	h := &hit{severity: Medium, message: fmt.Sprintf("The action log from %s to %s shows no use of %s. Reads leave no trace, and are not judged.",
		date(f.usage.from), date(f.usage.to), text.Some(unused, listed))}
	if kept := t.names(func(op *operation) bool { return !isUnused(op) }); kept != nil {
		h.fix = t.narrowing("only: " + strings.Join(kept, ", "))
	} else {
		h.fix = "None of its operations was used: if nothing needs it, " + t.archiving() + "."
	}
	return h
}

func sharedKey(t *token, f *facts) *hit {
	holders := f.holders[t.Fingerprint]
	if !f.usable(t) || len(holders) < 2 {
		return nil
	}
	var others []string
	for _, other := range holders[:min(len(holders), 4)] {
		if other.lineage() != t.lineage() && len(others) < 3 {
			others = append(others, other.ID)
		}
	}
	return &hit{Medium,
		fmt.Sprintf("Its key (%s) also signs for %s, such as %s.", t.Fingerprint, text.Count(len(holders)-1, "other token"), strings.Join(others, ", ")),
		"Give each token a key of its own, so that one leaked key signs for one token."}
}

func inactive(t *token, f *facts) *hit {
	if t.Active || t.age(f) <= f.policy.MaxAge || t.patrol != nil && t.patrol.Expired(f.now) {
		return nil
	}
	return &hit{Low,
		fmt.Sprintf("Deactivated and still listed, %s after it was created, so it can be switched back on.", span(t.age(f))),
		"If nothing needs it, " + t.archiving() + "."}
}

func orphan(t *token, f *facts) *hit {
	if t.patrol == nil || !t.Active {
		return nil
	}
	over := f.now.Sub(t.patrol.Expiry)
	if over < 0 && !t.ours {
		return &hit{Medium, "Live until " + text.Minute(t.patrol.Expiry) + ", and its secret is not among the managed ones.",
			"If its secret was deleted, " + t.archiving() + ". If another stack made it, give each stack a Dfns user of its own."}
	}
	// Archiving happens when patrol logs in, which for long-lived tokens is rare.
	awaitsLogin := t.ours && !t.patrol.Expired(f.lastMint.Add(-tokenname.ExpiryGrace)) && !overdue(f.newest[t.patrol.Owner], f.now)
	if over <= day || awaitsLogin {
		return nil
	}
	return &hit{Medium, fmt.Sprintf("Expired %s ago, by its name, and was never archived.", span(over)),
		"Look for \"cleanup failed\" in the rotate function's log, or " + t.archiving() + "."}
}

// rotationOverdue is the one rule about a secret. newest is its newest active token, or nil.
func rotationOverdue(secret managed.Secret, newest *token, now time.Time) *hit {
	if secret.Paused() || !overdue(newest, now) {
		return nil
	}
	h := &hit{High, "The secret has no active token.", "Run `patrol doctor`, then `patrol rotate " + secret.Name + "`."}
	if newest != nil {
		h.message = fmt.Sprintf("Its newest token, made at %s with expiry at %s, is past three quarters of its life.", text.Minute(newest.Created), text.Minute(newest.patrol.Expiry))
	}
	return h
}

func overdue(newest *token, now time.Time) bool {
	return newest == nil || now.Sub(newest.Created) > newest.patrol.Expiry.Sub(newest.Created)/4*3
}

func (t *token) age(f *facts) time.Duration { return f.now.Sub(t.Created) }

// archiving says how to get rid of the token.
func (t *token) archiving() string {
	if t.source == SourceServiceAccounts {
		return "archive service account " + t.account
	}
	return "archive it (DELETE /auth/pats/" + t.ID + ")"
}

// narrowing says how to give the token a role that has what.
func (t *token) narrowing(what string) string {
	switch {
	case t.secret != nil:
		return "Set the secret's " + managed.TagPermissionID + " tag to a role with " + what + "."
	case t.source == SourceServiceAccounts:
		return "Give service account " + t.account + " a role with " + what + "."
	}
	return "Replace it with a token whose role has " + what + "."
}

func span(d time.Duration) string {
	if d < 2*day && d != day {
		return text.Count(int(d/time.Hour), "hour")
	}
	return text.Count(int(d/day), "day")
}

func date(t time.Time) string { return t.UTC().Format(time.DateOnly) }
