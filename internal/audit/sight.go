package audit

// sight is what an audit saw, beyond what its report says. Compare needs it to tell a finding that has gone from one that is out of sight.
type sight struct {
	ownUserID string

	// These are by user id.
	listed       map[string]bool // their tokens were listed
	departed     map[string]bool // they were seen to be deactivated or deleted
	employed     map[string]bool // they are among the active employees
	kindsUnknown map[string]bool // they signed with a credential that was not looked up
	unanswered   map[string]bool // their lent token got no answer

	loansUnread bool // reading the lent tokens failed, or was denied
	loanStates  map[LoanState]bool
	assigned    Assignments
	loginKeys   LoginKeys

	walletsJudged    bool            // a wallet that is not listed as open is known not to be
	undecidedSecrets map[string]bool // the ids that a secret's findings would have, for the rules that are unknown for one of its tokens
	seenInPart       map[string]bool // the ids of the findings that a missing fact could make worse
}

func sightOf(inv Inventory) sight {
	s := sight{
		ownUserID: inv.OwnUserID, loginKeys: inv.LoginKeys, assigned: inv.Assignments,
		listed: map[string]bool{}, employed: map[string]bool{}, unanswered: map[string]bool{},
		departed: setOf(inv.Departed), kindsUnknown: setOf(inv.KindsUnknown),
		loansUnread: hasStatus(inv.Coverage, SourceWatched, Failed) || hasStatus(inv.Coverage, SourceWatched, Denied),
		loanStates:  map[LoanState]bool{}, undecidedSecrets: map[string]bool{}, seenInPart: map[string]bool{},
	}
	for _, loan := range inv.Loans {
		s.listed[loan.UserID] = s.listed[loan.UserID] || loan.State == LoanWorks
		s.unanswered[loan.UserID] = loan.State == LoanUnanswered
		s.loanStates[loan.State] = true
	}
	if hasStatus(inv.Coverage, SourcePATs, Read) {
		s.listed[inv.OwnUserID] = true
	}
	for _, employee := range inv.Employees {
		s.employed[employee.UserID] = true
	}
	return s
}

// tokensKnown reports whether the audit knows each working token of the user's. One who has left has none.
func (s sight) tokensKnown(userID string) bool { return s.listed[userID] || s.departed[userID] }

// mayBeWatched reports whether the user's tokens may be out of sight only because of an outage or a denial.
func (s sight) mayBeWatched(userID string) bool { return s.loansUnread || s.unanswered[userID] }

func setOf(items []string) map[string]bool {
	set := make(map[string]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}
