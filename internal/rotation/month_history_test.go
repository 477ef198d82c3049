package rotation_test

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	auditor = "auditor" // reads the history, and is spared the month's faults
	// upgradeAfter is how long the function logs only what the last release did.
	upgradeAfter = 10 * 24 * time.Hour
)

var (
	addedSinceRelease = regexp.MustCompile(`,"(noTokenSince|secretCreatedAt)":"[^"]*"`)
	notRevoked        = regexp.MustCompile(`token (\S+) was NOT revoked`)
	requestID         = regexp.MustCompile(`"requestId":"[^"]*"`)
)

func (m *month) upgraded() bool { return m.Clock.Now().Sub(testkit.Epoch) >= upgradeAfter }

// Write takes a line of the function's log.
func (m *month) Write(line []byte) (int, error) {
	_, _ = m.Output.Write(line) // to be checked for leaks
	switch {
	case m.upgraded():
		m.LogLine(string(line))
	case !bytes.Contains(line, []byte(history.Checked)):
		// That release logged an archive for any 404, and only afterwards found that the token still worked.
		for _, match := range notRevoked.FindAllSubmatch(line, -1) {
			m.LogLine(fmt.Sprintf(`{"msg":"token archived",%s,"tokenId":%q,"why":"revoked"}`, requestID.Find(line), match[1]))
		}
		m.LogLine(addedSinceRelease.ReplaceAllString(string(line), ""))
	}
	return len(line), nil
}

// truth is how a secret stood at one moment, by the sandbox.
type truth struct {
	at            time.Time
	exists, works bool
	// unlogged means that the function cannot have logged a fault of this moment.
	unlogged bool
}

// waitUntil moves the clock on, and notes the truth at moments on the way. Nothing else happens meanwhile.
func (m *month) waitUntil(end time.Time) {
	start := m.Clock.Now()
	for _, c := range m.secrets {
		secret := m.Secret(c.name)
		stored, _ := dfnscreds.Parse(secret.Value(managed.Current)) // any other value names no token
		token := m.Token(stored.TokenID)
		// The last release wrote nothing of a deleted secret, nor of a token that was switched off as it fell due.
		unlogged := !m.upgraded() && (secret.Deleted || token.Inactive)
		// Reads that are stale for longer than a tick can hide a whole incident.
		unlogged = unlogged || m.stale && m.tick < longestStale && m.now <= c.excusedTo
		for at := start.Add(m.tick / 12); at.Before(end); at = at.Add(m.tick / 6) {
			c.truths = append(c.truths, truth{at, !secret.Deleted, !secret.Deleted && token.Works(at), unlogged})
		}
	}
	m.Clock.Advance(end.Sub(start))
}

// score counts moments. A history that says unknown of them all is true, and of no use.
type score struct{ works, covered, down, gap int }

// checkHistory holds the history of a period that ends now against the truth.
// It returns the history, and its scores from before and after the upgrade.
func (m *month) checkHistory(since time.Time) (h *history.History, before, after score) {
	env := m.Env()
	env.AWS = sandbox.AWSConfig(m.URL, auditor)
	h, err := history.Read(context.Background(), env, history.Query{Since: since, Until: m.Clock.Now(), Progress: func(int) {}})
	want.NoError(m.t, err)
	m.checkRevoked(h.Unplaced)
	for _, c := range m.secrets {
		i := slices.IndexFunc(h.Secrets, func(s history.Secret) bool { return s.Name == c.name })
		if i < 0 {
			m.t.Fatalf("history leaves out %s at tick %d", c.name, m.now)
		}
		if h.Secrets[i].Deleted && !m.Secret(c.name).Deleted {
			m.t.Fatalf("history says deleted falsely: %s at tick %d", c.name, m.now)
		}
		events := h.Secrets[i].Events()
		m.checkRevoked(events)
		spans := slices.DeleteFunc(events, func(e history.Event) bool {
			return e.Kind != history.Gap && e.Kind != history.Unknown || e.From.IsZero()
		})
		for _, truth := range c.truths {
			// The history of a secret that does not exist ends when a run first misses it.
			if truth.at.Before(since) || h.Secrets[i].Deleted && !truth.exists {
				continue
			}
			tally := &before
			if truth.at.Sub(testkit.Epoch) >= upgradeAfter {
				tally = &after
			}
			m.checkMoment(c.name, truth, spans, tally)
		}
	}
	return h, before, after
}

func (m *month) checkMoment(name string, truth truth, spans []history.Event, tally *score) {
	var said history.Event // with no kind, the moment is covered
	if i := slices.IndexFunc(spans, func(e history.Event) bool { return !truth.at.Before(e.From) && truth.at.Before(e.Until) }); i >= 0 {
		said = spans[i]
	}
	tick := float64(truth.at.Sub(testkit.Epoch)) / float64(m.tick)
	switch {
	case truth.unlogged:
		return
	case said.Kind == "" && !truth.works && !truth.at.Before(testkit.Epoch):
		m.t.Fatalf("history says covered falsely: %s at tick %.2f, as read at tick %d", name, tick, m.now)
	case said.Kind == history.Gap && (truth.works || !truth.exists):
		m.t.Fatalf("history reports a gap that was none: %s at tick %.2f, as read at tick %d: %+v", name, tick, m.now, said)
	}
	if truth.works {
		tally.works++
	} else if truth.exists {
		tally.down++
	}
	if said.Kind == history.Gap {
		tally.gap++
	} else if said.Kind == "" && truth.works {
		tally.covered++
	}
}

var tokenID = regexp.MustCompile(`to-[a-z0-9-]+`)

func (m *month) checkRevoked(events []history.Event) {
	for _, e := range events {
		ids, by := []string{e.TokenID}, e.Until.Add(time.Second)
		if e.Kind == history.Revocation {
			ids, by = tokenID.FindAllString(e.Detail, -1), e.From.Add(m.timeout)
		} else if e.Kind != history.Token || !strings.Contains(e.Detail, "ended by a revocation") {
			continue
		}
		for _, id := range ids {
			if token := m.Token(id); !token.Archived || token.ArchivedAt.After(by) {
				m.t.Fatalf("history says revoked falsely: %s, as read at tick %d: %+v", id, m.now, e)
			}
		}
	}
}

// checkWholeHistory also asks that the history be of use.
func (m *month) checkWholeHistory() {
	since := testkit.Epoch.Add(-24 * time.Hour)
	for _, c := range m.secrets {
		c.truths = append(c.truths, truth{at: since.Add(time.Hour)}, truth{at: testkit.Epoch.Add(-time.Minute)}) // it did not exist yet
	}
	h, before, after := m.checkHistory(since)
	m.t.Logf("history: %s Moments before the upgrade: %+v, and after: %+v", h.Summary.Sentence(), before, after)
	if 100*before.covered < 70*before.works || 100*after.covered < 85*after.works {
		m.t.Fatalf("history says too little of when secrets had a token: %+v before the upgrade, and %+v after", before, after)
	}
	if 100*after.gap < 50*after.down || after.down == 0 {
		m.t.Fatalf("history says too little of the gaps: %+v", after)
	}
	if h.Summary.Revocations == 0 {
		m.t.Fatal("history says too little of the revocations")
	}
}
