package audit

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about what a token may do.

func overPermissioned(token *auditedToken, accepted policy.Policy) *verdict {
	allowed, hasAllowList := accepted.AllowedFor(token.aliases())
	if !token.usable || slices.Contains(allowed, "*") {
		return nil
	}
	notAllowed := func(op *catalog.Operation) bool { return !allowed.Match(op.Key) }
	if token.FullAdmin && (token.UnknownRoles != nil || !hasAllowList || slices.ContainsFunc(token.Operations, notAllowed)) {
		return &verdict{Critical, "Has the full admin role, which holds every operation.", howToNarrow(token, "only the operations that it needs")}
	}
	denied := token.operationsWhere(func(op *catalog.Operation) bool { return accepted.Denies(op) && notAllowed(op) })
	outside := token.operationsWhere(func(op *catalog.Operation) bool { return hasAllowList && !accepted.Denies(op) && notAllowed(op) })
	var evidence []string
	if denied != nil {
		evidence = append(evidence, "Holds "+text.Some(denied, mostNamed)+", which the policy denies.")
	}
	if outside != nil {
		evidence = append(evidence, "Holds "+text.Some(outside, mostNamed)+", outside its allow list.")
	}
	if evidence == nil {
		return nil
	}
	return &verdict{High, strings.Join(evidence, " "),
		howToNarrow(token, "none of: "+strings.Join(slices.Concat(denied, outside), ", ")) + " If it needs them, add an allow entry to the policy."}
}

func toxicCombination(token *auditedToken) *verdict {
	const fix = "Split it into two tokens held by different parties: one that moves funds, and one that approves or edits policies."
	switch {
	case !token.usable:
		return nil
	case token.holds(catalog.MovesFunds) && token.holds(catalog.LoosensGuards):
		return &verdict{Critical, fmt.Sprintf("Can move funds or sign (%s), and also approve or change the policies that guard that (%s).",
			text.Some(token.operationsIn(catalog.MovesFunds), 3), text.Some(token.operationsIn(catalog.LoosensGuards), 3)), fix}
	case token.FullAdmin:
		return &verdict{Critical, "As full admin it can move funds, and also approve or change the policies that guard that.", fix}
	}
	return nil
}

func unscoped(token *auditedToken) *verdict {
	switch {
	case !token.usable || token.FullAdmin:
		return nil
	case len(token.Roles) == 0 && token.Source == SourcePATs:
		return &verdict{High, "No role is listed. A token made without one has all of its user's permissions.", howToNarrow(token, "only the operations that it needs")}
	case len(token.Roles) == 0:
		return &verdict{High, "No role is listed, for the token or for its service account.", "Assign the account a narrow role, or " + howToArchive(token) + "."}
	case token.UnknownRoles != nil:
		return &verdict{High, "The operations of role " + text.Some(token.UnknownRoles, mostNamed) + " could not be learnt.",
			"Run the audit against Dfns with Permissions:Read, or review the role in the dashboard."}
	}
	return nil
}

func unusedWrite(token *auditedToken, usage *Usage, window time.Duration) *verdict {
	if !token.Active || token.managed || token.age <= window || token.UnknownRoles != nil || !usage.SpeaksFor(token.Token) {
		return nil
	}
	isUnused := func(op *catalog.Operation) bool { return op.Is(catalog.Writes) && usage.neverUsed(token.CredID, op) }
	unused := token.operationsWhere(isUnused)
	if unused == nil {
		return nil
	}
	found := &verdict{severity: Medium, message: fmt.Sprintf("The action log from %s to %s shows no use of %s. Reads leave no trace, and are not judged.",
		Date(usage.From), Date(usage.To), text.Some(unused, mostNamed))}
	if kept := token.operationsWhere(func(op *catalog.Operation) bool { return !isUnused(op) }); kept != nil {
		found.fix = howToNarrow(token, "only: "+strings.Join(kept, ", "))
	} else {
		found.fix = "None of its operations was used: if nothing needs it, " + howToArchive(token) + "."
	}
	return found
}
