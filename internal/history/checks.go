package history

import (
	"encoding/json"
	"fmt"
	"slices"
	"sort"
	"time"
)

// status is what a Checked line says of one secret.
type status uint8

const (
	unlisted  status = iota // the run did not find it
	unchecked               // it exists, and the run could not tell more
	down                    // it had no usable token
	working                 // Dfns showed its token to be active
)

// check is what one run over every secret saw of one of them.
type check struct {
	at     time.Time
	status status
}

// checkLog holds the Checked lines. Nearly all of them say the same, so each distinct one is kept once.
type checkLog struct {
	runs     []checkedRun
	distinct map[string]map[string]status
	// replacedUnchecked is the ids of tokens that may have been switched off before they were replaced.
	replacedUnchecked map[string]bool
}

type checkedRun struct {
	at       time.Time
	bySecret map[string]status
}

func newCheckLog() *checkLog {
	return &checkLog{distinct: map[string]map[string]status{}, replacedUnchecked: map[string]bool{}}
}

func (l *checkLog) add(line Line) {
	key := fmt.Sprintf("%s %s %s %s", line.Prefix, line.Unchecked, line.Down, line.Working)
	if l.distinct[key] == nil {
		l.distinct[key] = map[string]status{}
		for status, list := range map[status]json.RawMessage{unchecked: line.Unchecked, down: line.Down, working: line.Working} {
			var names []string
			_ = json.Unmarshal(list, &names) // a secret in no list is unknown time
			for _, name := range names {
				l.distinct[key][line.Prefix+name] = status
			}
		}
	}
	l.runs = append(l.runs, checkedRun{line.At, l.distinct[key]})
	for _, id := range line.ReplacedUnchecked {
		l.replacedUnchecked[id] = true
	}
}

// sort must follow the last add.
func (l *checkLog) sort() {
	slices.SortStableFunc(l.runs, func(a, b checkedRun) int { return a.at.Compare(b.at) })
}

// secrets returns the name of each secret that any run found, with repeats.
func (l *checkLog) secrets() (names []string) {
	for _, bySecret := range l.distinct {
		for name := range bySecret {
			names = append(names, name)
		}
	}
	return names
}

// checks is one secret's, oldest first.
type checks []check

func (l *checkLog) of(secret string) checks {
	all := make(checks, len(l.runs))
	for i, run := range l.runs {
		all[i] = check{run.at, run.bySecret[secret]}
	}
	return all
}

// from is the index of the first check that is not before at.
func (c checks) from(at time.Time) int {
	return sort.Search(len(c), func(i int) bool { return !c[i].at.Before(at) })
}

// workedUntil is the latest time between since and until at which a check shows that the token worked, or else since.
func (c checks) workedUntil(since, until time.Time) time.Time {
	for _, check := range slices.Backward(c[c.from(since):c.from(later(since, until))]) {
		if check.status == working {
			return later(since, check.at.Add(-lag))
		}
	}
	return since
}

// worksAgain is the time of the first check after since that saw the token work, or until if that comes first.
func (c checks) worksAgain(since, until time.Time) time.Time {
	for _, check := range c[c.from(since):c.from(later(since, until))] {
		if check.status == working && check.at.After(since) {
			return check.at
		}
	}
	return until
}
