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
	MayMakeTokens bool   // also if a role of theirs could not be learnt
	Roles         []Role // all that they hold, which is what a token of theirs with no role may do
}

// Reach is whose personal tokens an audit saw. Dfns lists those only to their owner, though a role's assignments may give their ids.
type Reach struct {
	// Known is false if the users were not read. The counts are then zero.
	Known   bool     `json:"known"`
	People  int      `json:"people"` // who are known to be able to make tokens
	Seen    int      `json:"seen"`
	Unseen  []Person `json:"unseen"`
	Watched []Loan   `json:"watched"`
	// ByRole is how many tokens only the roles' assignments showed. It is nil unless every role was read.
	ByRole *int `json:"byRole,omitempty"`
}

// Sentence states the reach, and names no more than most of the people who were not seen.
func (r *Reach) Sentence(most int) string {
	sentence := r.ofPeople(most)
	switch {
	case r == nil || r.ByRole == nil || r.Known && len(r.Unseen) == 0:
		return sentence
	case *r.ByRole == 0:
		return sentence + " The roles' assignments added no token, but may not show theirs."
	}
	return sentence + " The roles' assignments added " + text.Count(*r.ByRole, "token") + "; one with no role still needs a loan."
}

func (r *Reach) ofPeople(most int) string {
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
	sentence := fmt.Sprintf("Saw the tokens of %d of the %s who are known to be able to make them.", r.Seen, people)
	if len(r.Unseen) == 0 {
		return sentence + " Dfns may not list all staff, nor the roles that a group gives, so there may be others."
	} else if most == 0 {
		return sentence
	}
	names := make([]string, len(r.Unseen))
	for i, person := range r.Unseen {
		names[i] = text.Clip(person.Name(), 64)
	}
	return sentence + " Not seen: " + text.Some(names, most) + "."
}

func reachOf(inv Inventory, listed map[string]bool) *Reach {
	reach := &Reach{Known: hasStatus(inv.Coverage, SourceUsers, Read), Unseen: []Person{}, Watched: append([]Loan{}, inv.Loans...)}
	if hasStatus(inv.Coverage, SourceAssignments, Read) {
		reach.ByRole = new(inv.Assignments.Found)
	}
	people := slices.Clone(inv.Employees)
	for _, id := range inv.Assignments.Makers {
		people = append(people, Employee{Person: Person{UserID: id}, MayMakeTokens: true})
	}
	for _, employee := range people {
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
