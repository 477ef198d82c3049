package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// Person is a user of the organisation.
type Person struct {
	UserID   string `json:"userId"`
	Username string `json:"username"`
}

// Name is what to call the person.
func (p Person) Name() string { return cmp.Or(p.Username, p.UserID) }

// Employee is an active person on the organisation's own staff.
type Employee struct {
	Person
	MayMakeTokens bool // also if a role of theirs could not be learnt
}

// Reach is whose personal tokens an audit saw. Dfns shows those only to their owner.
type Reach struct {
	// Known is false if the users were not read. The counts are then zero.
	Known   bool     `json:"known"`
	People  int      `json:"people"` // who can make tokens
	Seen    int      `json:"seen"`
	Unseen  []Person `json:"unseen"`
	Watched []Loan   `json:"watched"`
}

// Sentence states the reach, and names no more than most of the people who were not seen.
func (r *Reach) Sentence(most int) string {
	switch {
	case r == nil:
		return "This report does not record whose tokens were seen."
	case !r.Known:
		return "The users were not read, so other people may have tokens that were not seen."
	}
	people := fmt.Sprintf("%d people", r.People)
	if r.People == 1 {
		people = "1 person"
	}
	sentence := fmt.Sprintf("Saw the tokens of %d of the %s who can make them.", r.Seen, people)
	if len(r.Unseen) == 0 || most == 0 {
		return sentence
	}
	names := make([]string, len(r.Unseen))
	for i, person := range r.Unseen {
		names[i] = text.Clip(person.Name(), 64)
	}
	return sentence + " Not seen: " + text.Some(names, most) + "."
}

// sight is what an audit can say of each user, by id.
type sight struct {
	listed       map[string]bool // their tokens were listed
	employed     map[string]bool // empty if the users were not read
	kindsUnknown map[string]bool // they signed with a credential that was not looked up
	loanInDoubt  map[string]bool // their lent token got no answer
	loansFailed  bool            // the lent tokens could not be read at all
	someLoanDown bool
}

// mayBeWatched reports whether the user's tokens may be out of sight only because of an outage.
func (s sight) mayBeWatched(userID string) bool { return s.loansFailed || s.loanInDoubt[userID] }

func sightOf(inv Inventory) sight {
	s := sight{
		listed: map[string]bool{}, employed: map[string]bool{}, kindsUnknown: map[string]bool{}, loanInDoubt: map[string]bool{},
		loansFailed:  hasStatus(inv.Coverage, SourceWatched, Failed),
		someLoanDown: hasStatus(inv.Coverage, SourceWatched, Failed) || hasStatus(inv.Coverage, SourceWatched, Denied),
	}
	for _, loan := range inv.Loans {
		s.listed[loan.UserID] = s.listed[loan.UserID] || loan.State == LoanWorks
		s.loanInDoubt[loan.UserID] = loan.State == LoanUnanswered
		s.someLoanDown = s.someLoanDown || loan.State != LoanWorks
	}
	if hasStatus(inv.Coverage, SourcePATs, Read) {
		s.listed[inv.OwnUserID] = true
	}
	for _, employee := range inv.Employees {
		s.employed[employee.UserID] = true
	}
	for _, id := range inv.KindsUnknown {
		s.kindsUnknown[id] = true
	}
	return s
}

func reachOf(inv Inventory, listed map[string]bool) *Reach {
	reach := &Reach{Known: hasStatus(inv.Coverage, SourceUsers, Read), Unseen: []Person{}, Watched: append([]Loan{}, inv.Loans...)}
	for _, employee := range inv.Employees {
		switch {
		case !employee.MayMakeTokens:
		case listed[employee.UserID]:
			reach.Seen++
		default:
			reach.Unseen = append(reach.Unseen, employee.Person)
		}
	}
	reach.People = reach.Seen + len(reach.Unseen)
	slices.SortFunc(reach.Unseen, func(a, b Person) int { return strings.Compare(a.Name(), b.Name()) })
	return reach
}
