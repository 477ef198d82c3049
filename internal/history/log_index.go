package history

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/text"
)

// logIndex holds the lines that a history is made from, in whatever order they come.
type logIndex struct {
	names    []string // nil for all
	bySecret map[string]*secretLog
	orgs     map[string]bool
	checks   *checkLog

	archives  []Line              // of revocations
	errors    map[string][]Line   // that may take an archive back, by request
	revoked   map[string]Line     // the first of each token's archives that stands; see settle
	revokedOf map[string]string   // the secret that a Rotation line gives for a revoked token
	revokers  map[string][]string // the secrets of a run's lines that look like a revocation's, by request
	failed    map[string]bool     // the secrets that have a failure of their own
	runs      []Line              // of runs that failed, or were dropped
}

func newLogIndex(names []string, prefix string) *logIndex {
	p := &logIndex{
		bySecret: map[string]*secretLog{}, orgs: map[string]bool{}, checks: newCheckLog(), errors: map[string][]Line{},
		revoked: map[string]Line{}, revokedOf: map[string]string{}, revokers: map[string][]string{}, failed: map[string]bool{},
	}
	for _, name := range names {
		p.names = append(p.names, spellings(name, prefix)...)
	}
	return p
}

func (p *logIndex) wants(secret string) bool {
	return p.names == nil || slices.Contains(p.names, secret)
}

func (p *logIndex) add(lines []Line) {
	for _, line := range lines {
		switch {
		case line.Msg == RunFailed || line.Msg == tickDropped:
			line.Error = cmp.Or(line.Error, line.Reason)
			p.runs = append(p.runs, line)
		case line.Msg == Archived && line.Why == "revoked":
			p.archives = append(p.archives, line)
		case line.Msg == cleanupFailed && strings.Contains(line.Error, notKnownArchived):
			p.errors[line.RequestID], p.runs = append(p.errors[line.RequestID], line), append(p.runs, line)
		case line.Msg == Checked:
			p.checks.add(line)
		case line.Msg == Rotation:
			p.addRotation(line)
		}
	}
}

// settle must follow the last add.
func (p *logIndex) settle() {
	p.checks.sort()
	for _, line := range p.archives {
		if first, again := p.revoked[line.TokenID]; !line.Retracted(p.errors[line.RequestID]) && (!again || line.At.Before(first.At)) { // a repeat is logged too
			p.revoked[line.TokenID] = line
		}
	}
}

func (p *logIndex) addRotation(line Line) {
	if strings.Contains(line.Error, "NOT ") {
		p.errors[line.RequestID] = append(p.errors[line.RequestID], line)
	}
	if line.Outcome == "failed" {
		p.failed[line.Secret] = true
	}
	for _, id := range line.Revoked {
		p.revokedOf[id] = line.Secret
	}
	if line.Reason == reasonRevoked || line.Outcome == "paused" && line.Reason == "" {
		p.revokers[line.RequestID] = append(p.revokers[line.RequestID], line.Secret)
	}
	if !p.wants(line.Secret) {
		return
	}
	if line.OrgID != "" && line.Outcome == "rotated" {
		p.orgs[line.OrgID] = true
	}
	if p.bySecret[line.Secret] == nil {
		p.bySecret[line.Secret] = new(secretLog)
	}
	p.bySecret[line.Secret].add(line)
}

// revocations returns an event for each run that revoked tokens, by secret. The released function did not say
// whose they were, so those go by the lines that name them, then by their run, and otherwise under "".
func (p *logIndex) revocations() map[string][]Event {
	for secret, secretLog := range p.bySecret {
		for _, e := range secretLog.entries() {
			if _, revoked := p.revoked[e.tokenID]; revoked && p.revokedOf[e.tokenID] == "" {
				p.revokedOf[e.tokenID] = secret
			}
		}
	}
	type run struct{ secret, request string }
	archived := map[run][]Line{}
	for _, id := range slices.Sorted(maps.Keys(p.revoked)) {
		line, secret := p.revoked[id], p.revokedOf[id]
		if inRun := p.revokers[line.RequestID]; secret == "" && len(inRun) == 1 {
			secret = inRun[0]
		}
		if p.wants(secret) {
			archived[run{secret, line.RequestID}] = append(archived[run{secret, line.RequestID}], line)
		}
	}
	events := map[string][]Event{}
	for run, lines := range archived {
		var at time.Time
		var ids []string
		for _, line := range lines {
			at, ids = clock.Earliest(at, line.At), append(ids, line.TokenID)
		}
		events[run.secret] = append(events[run.secret], instant(Revocation, at, "archived "+text.Count(len(ids), "token")+": "+strings.Join(ids, ", ")))
	}
	return events
}

// failedRuns leaves out a run that failed because a secret did, which has a line of its own.
func (p *logIndex) failedRuns() (events []Event) {
	for _, line := range p.runs {
		names, _, _ := strings.Cut(line.Error, ": ")
		if first, _, _ := strings.Cut(names, ", "); !p.failed[first] {
			events = append(events, instant(Failure, line.At, line.Error))
		}
	}
	return events
}
