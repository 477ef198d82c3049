package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about what a token may do.

var overPermissionedRule = rule{
	id: "over-permissioned", summary: "Holds operations that the policy does not allow",
	testToken: overPermissioned, toPass: []*fact{itsOperations, itsAllowList}, fixKind: ReplaceRoles,
	blames: []blame{func(t *auditedToken, k *knowledge) []string { return t.operationsWhere(forbiddenTo(t, k)) }},
}

func overPermissioned(token *auditedToken, k *knowledge) *breach {
	accepted, allowed, hasAllowList := k.policy, token.allowed, token.hasAllowList
	if !token.usable || slices.Contains(allowed, "*") {
		return nil
	}
	notAllowed := func(op *catalog.Operation) bool { return !allowed.Match(op.Key) }
	if token.FullAdmin && (token.UnknownRoles != nil || !hasAllowList || slices.ContainsFunc(token.Operations, notAllowed)) {
		fix := howToNarrow(token, "only the permissions that it needs")
		if token.ofAccount() {
			fix += " " + keepDelegated
		}
		return &breach{severity: Critical, message: "Has the full admin role, which holds every operation.", advice: fix}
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
	return &breach{severity: High, message: strings.Join(evidence, " "), advice: allowedRole(token, forbiddenTo(token, k)), operations: append(denied, outside...)}
}

// allowedRole says how to bring the token within the policy. What end users may depend on is to be allowed, and not taken away.
func allowedRole(token *auditedToken, isForbidden func(*catalog.Operation) bool) string {
	mustGo := func(op *catalog.Operation) bool { return isForbidden(op) && !token.servesEndUsersWith(op) }
	var steps []string
	if going := token.operationsWhere(mustGo); going != nil {
		steps = append(steps, howToNarrow(token, "none of: "+strings.Join(going, ", ")))
	}
	rest := token.without(mustGo)
	if rest.isToxic() {
		steps = append(steps, "What is left would be a toxic combination, so give a token held by another party: "+strings.Join(rest.operationsIn(catalog.LoosensGuards), ", ")+".")
	}
	if rest.operationsWhere(isForbidden) != nil {
		return keepDelegated + " " + strings.Join(append(steps, "If it has no end users, have its delegated permissions taken away, under "+rolesPage+"."), " ")
	}
	return strings.Join(append(steps, "If it needs what the policy forbids, list all that it needs in an allow entry."), " ")
}

// forbiddenTo returns a test for the operations that make the token over-permissioned.
func forbiddenTo(token *auditedToken, k *knowledge) func(*catalog.Operation) bool {
	return func(op *catalog.Operation) bool {
		return (token.hasAllowList || k.policy.Denies(op)) && !token.allowed.Match(op.Key)
	}
}

var toxicRule = rule{
	id: "toxic-combination", summary: "Can move funds, and lift what guards them or gain the approval",
	testToken: toxicCombination, toPass: []*fact{itsOperations}, fixKind: ReplaceRoles,
	blames: []blame{toxicHalf(catalog.LoosensGuards), toxicHalf(catalog.MovesFunds)},
}

func toxicHalf(class catalog.Class) blame {
	return func(t *auditedToken, _ *knowledge) []string {
		if !t.isToxic() {
			return nil
		}
		return t.operationsIn(class)
	}
}

func toxicCombination(token *auditedToken, _ *knowledge) *breach {
	var message string
	switch {
	case !token.usable:
		return nil
	case token.isToxic():
		message = fmt.Sprintf("Can move funds or sign (%s), and also lift what guards that or gain the approval (%s).",
			text.Some(token.operationsIn(catalog.MovesFunds), 3), text.Some(token.operationsIn(catalog.LoosensGuards), 3))
	case token.FullAdmin:
		message = "As full admin it can move funds, and also lift what guards that or gain the approval."
	default:
		return nil
	}
	return &breach{severity: Critical, message: message, advice: "Split it between two Dfns users: one that moves funds, and one that looks after the guards. " +
		"The secrets of one stack are all one user. " + howToNarrow(token, "only one of the two")}
}

var unscopedRule = rule{
	id: "unscoped", summary: "Nothing shows what limits it",
	testToken: unscoped, toFail: []*fact{{missing: missingRoleList}}, fixKind: ReplaceRoles,
}

func unscoped(token *auditedToken, _ *knowledge) *breach {
	const needed = "only the permissions that it needs"
	switch {
	case !token.usable:
		return nil
	case len(token.Roles) == 0 && token.Source == SourcePATs:
		return &breach{severity: High, message: "No role is listed. A token made without one has all of its user's permissions.", advice: howToNarrow(token, needed)}
	case len(token.Roles) == 0:
		return &breach{
			severity: High, message: "No role is listed, for the token or for its service account.",
			advice: howToNarrow(token, needed) + " If nothing needs it, " + howToArchive(token) + ".",
		}
	case token.UnknownRoles != nil && !token.FullAdmin:
		return withFix(High, "The operations of role "+text.Some(token.UnknownRoles, mostNamed)+" could not be learnt.", Fix{
			Kind: ReadRoles, Action: "Run the audit against Dfns with Permissions:Read, so that it learns what each role allows", Who: "whoever runs patrol",
			Caution: "What it learns may bring new findings. Or review the role in the dashboard, under " + rolesPage + ".",
		})
	}
	return nil
}

var unusedWriteRule = rule{
	id: "unused-write", summary: "Holds write operations that it does not use",
	testToken: unusedWrite, toPass: []*fact{itsOperations, itsAge, itsSecret, itsUse}, fixKind: ReplaceRoles,
	blames: []blame{func(t *auditedToken, _ *knowledge) []string { return t.operationsWhere(t.neverUsed) }}, blamesUnused: true,
}

func unusedWrite(token *auditedToken, k *knowledge) *breach {
	if !token.Active || token.UnknownRoles != nil || !logCovers(token, k) {
		return nil
	}
	unused := token.operationsWhere(token.neverUsed)
	if unused == nil {
		return nil
	}
	log := cmp.Or(k.Usage, &Usage{})
	message := fmt.Sprintf("The action log from %s to %s shows no use of %s. Reads leave no trace, and are not judged.",
		Date(log.From), Date(log.To), text.Some(unused, mostNamed))
	fix := smallerRole(token, token.without(token.neverUsed), forbiddenTo(token, k))
	if slices.ContainsFunc(token.Operations, func(op *catalog.Operation) bool { return token.neverUsed(op) && token.servesEndUsersWith(op) }) {
		fix = seldomDelegated + " " + fix
	}
	return &breach{severity: Medium, message: message, advice: fix}
}

// logCovers reports whether the log would show any use of the token in a whole usage window.
func logCovers(token *auditedToken, k *knowledge) bool {
	return !token.managed && token.age > k.policy.UsageWindow && token.logSpeaks
}

// neverUsed reports whether the operation is a write that the log shows no use of. It is false for one whose
// paths are not known. The log gives no method, so an action counts as a use of every write at its path.
func (t *auditedToken) neverUsed(op *catalog.Operation) bool {
	return op.Is(catalog.Writes) && op.Paths != nil && !slices.ContainsFunc(t.wroteTo, op.MayBeUsedAt)
}

// smallerRole says how to cut the token down to what it may need. Each role that it suggests passes the audit,
// once any delegated calls that it keeps are allowed.
func smallerRole(token *auditedToken, needed Access, isForbidden func(*catalog.Operation) bool) (fix string) {
	mustGo := func(op *catalog.Operation) bool { return isForbidden(op) && !token.servesEndUsersWith(op) }
	kept := needed.without(mustGo)
	switch {
	case len(needed.Operations) == 0:
		return "None of its permissions was used: if nothing needs it, " + howToArchive(token) + "."
	case len(kept.Operations) == 0:
		fix = "Nothing would be left of its role: if nothing needs it, " + howToArchive(token) + "."
	case kept.isToxic():
		fix = howToNarrow(token, "only: "+strings.Join(kept.operationsOutside(catalog.LoosensGuards), ", ")) +
			" So that no token both moves funds and lifts their guards, give another party a role with only: " +
			strings.Join(kept.operationsOutside(catalog.MovesFunds), ", ") + "."
	default:
		fix = howToNarrow(token, "only: "+strings.Join(kept.names(), ", "))
	}
	if kept.operationsWhere(isForbidden) != nil {
		fix += " List that role's permissions in an allow entry, since the policy forbids its delegated calls."
	}
	if forbidden := needed.operationsWhere(mustGo); forbidden != nil {
		fix += " It may be using " + text.Some(forbidden, mostNamed) + ", which the policy forbids: check before you take that away."
	}
	return fix
}
