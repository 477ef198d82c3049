package contract

import (
	"context"
	"fmt"
	"slices"

	"github.com/patrol-rotator/patrol/internal/pat"
)

const (
	readAssignments = "Permissions:Assignments:Read"
	assignmentPages = 5
)

// assignments is one reading of the role's assignments, which answers all the questions about them.
type assignments struct {
	list  []pat.Assignment
	whole bool
}

// shows answers whether the token with this id has an assignment.
func (a assignments) shows(id string) Finding {
	found := slices.ContainsFunc(a.list, func(one pat.Assignment) bool { return one.Identity == id })
	if !found && !a.whole {
		return notTried(fmt.Sprintf("it is not among the first %d: put a role with fewer assignments first", len(a.list)))
	}
	return yesOrNo(found)
}

func ownTokenAssigned(ctx context.Context, t *trial) (Finding, error) {
	list, whole, err := t.login.Assignments(ctx, t.role, assignmentPages)
	status, err := refusal(err, "GET /permissions/"+t.role+"/assignments")
	switch {
	case err != nil:
		return Finding{}, err
	case status != 0:
		return notTried(fmt.Sprintf("Dfns answered %d: reading them needs %s", status, readAssignments)), nil
	}
	t.assignments = assignments{list, whole}
	return t.assignments.shows(t.holder.ID), nil
}

// alsoAssigned is for after ownTokenAssigned: a token's absence means something only if a live one is there.
func (t *trial) alsoAssigned(id string) Finding {
	if t.assignments.shows(t.holder.ID) != yesOrNo(true) {
		return notTried("it needs assignments that show a live token")
	}
	return t.assignments.shows(id)
}

func archivedAssigned(_ context.Context, t *trial) (Finding, error) {
	return t.alsoAssigned(t.subject.ID), nil
}

func expiredAssigned(_ context.Context, t *trial) (Finding, error) {
	return t.alsoAssigned(t.brief.ID), nil
}

// othersAssigned has to be told of a token: an assignment names no owner, so an unknown id may be the user's own dead token.
func othersAssigned(ctx context.Context, t *trial) (Finding, error) {
	if t.given.OtherToken == "" {
		return notTried("pass --other-token with the id of another user's live token that has the role " + t.role), nil
	}
	if _, own, err := t.listed(ctx, t.given.OtherToken); own || err != nil {
		return notTried("--other-token names one of this user's own: give another user's"), err
	}
	answer := t.alsoAssigned(t.given.OtherToken)
	if answer == yesOrNo(false) { // this user cannot see the token, so a mistyped id looks the same
		answer.Detail += ", if --other-token names a live token with this role"
	}
	return answer, nil
}
