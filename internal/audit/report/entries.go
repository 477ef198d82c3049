package report

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// entry is the page's one place for a token, or for a secret, user or credential that has a finding and no listed token.
type entry struct {
	ID, Name, Holder, UserID string
	Tokens                   int    // how many it stands for
	Age, Facts, Use          string // empty without a token
	Verdict                  string // a severity, "muted", "fails", "unknown" or "clean"
	Rules                    string // those that it breaks
	New, Provisional         bool
	Roles                    []link
	Findings                 []finding
	UnknownRules             string
	MissingFacts             []link
	NotRecorded              bool // the report does not say which of its rules are unknown
}

// link points to a role or a missing fact, so that each stands on the page once.
type link struct {
	Index int
	Name  string
}

// finding is a finding as one entry shows it.
type finding struct {
	*audit.Finding
	Level  string // its severity, or "muted"
	Fixes  string // the indexes of the report's fixes that clear it
	Shared bool   // it names another token of the same secret
}

// subject is a token and its findings, or findings that name no listed token.
type subject struct {
	token    *audit.TokenRow
	findings []*audit.Finding // worst first
}

func levelOf(f *audit.Finding) string {
	if f.Muted {
		return "muted"
	}
	return string(f.Severity)
}

// verdict is "clean" only for a token that is known to pass every rule.
func (s subject) verdict() string {
	switch {
	case len(s.findings) > 0:
		return levelOf(s.findings[0])
	case len(s.token.FailedRules) > 0:
		return "fails"
	case s.token.UnknownRules == nil || len(s.token.UnknownRules) > 0:
		return "unknown"
	}
	return "clean"
}

// verdicts are in the order of the list, worst first.
var verdicts = []string{"critical", "high", "medium", "low", "fails", "muted", "unknown", "clean"}

// subjectsOf gives the worst first, and the tokens with no finding oldest first.
func subjectsOf(r audit.Report) []subject {
	tokens, bySecret := make(map[string]*audit.TokenRow, len(r.Tokens)), map[string][]*audit.TokenRow{}
	for i := range r.Tokens {
		token := &r.Tokens[i]
		tokens[token.ID] = token
		if token.Secret != "" {
			bySecret[token.Secret] = append(bySecret[token.Secret], token)
		}
	}
	all, position := make([]subject, 0, len(r.Tokens)), map[string]int{}
	add := func(key string, f *audit.Finding) {
		if _, seen := position[key]; !seen {
			position[key], all = len(all), append(all, subject{token: tokens[key]})
		}
		all[position[key]].findings = append(all[position[key]].findings, f)
	}
	for i, f := range r.Findings {
		add(cmp.Or(f.TokenID, f.ID), &r.Findings[i])
		for _, other := range bySecret[f.Secret] {
			if other.ID != f.TokenID && slices.Contains(other.FailedRules, f.Rule) {
				add(other.ID, &r.Findings[i])
			}
		}
	}
	withFindings := len(all)
	for i, token := range r.Tokens {
		if _, seen := position[token.ID]; !seen {
			all = append(all, subject{token: &r.Tokens[i]})
		}
	}
	slices.SortStableFunc(all[withFindings:], func(a, b subject) int {
		return cmp.Or(slices.Index(verdicts, a.verdict())-slices.Index(verdicts, b.verdict()), a.token.CreatedAt.Compare(b.token.CreatedAt))
	})
	return all
}

// entries builds each entry only when the template asks for it.
func entries(r audit.Report, subjects []subject) iter.Seq[entry] {
	roles, facts, fixes := map[string]link{}, map[string]link{}, map[string]string{}
	for i, role := range r.Roles {
		roles[role.ID] = link{i, cmp.Or(role.Name, role.ID)}
	}
	for i, fact := range r.Unknown {
		facts[fact.ID] = link{i, fact.ID}
	}
	for i, fix := range r.Fixes {
		for _, id := range fix.Findings {
			fixes[id] += strconv.Itoa(i) + " "
		}
	}
	logRead := slices.ContainsFunc(r.Coverage, func(c audit.Coverage) bool { return c.Source == audit.SourceActionLog && c.Status == audit.Read })
	return func(yield func(entry) bool) {
		for _, subject := range subjects {
			var e entry
			var failed []string
			if token := subject.token; token != nil {
				e, failed = tokenEntry(*token), slices.Clone(token.FailedRules)
				e.Age, e.Use = ageInWords(r.GeneratedAt.Sub(token.CreatedAt)), useOf(token, logRead)
				e.Roles, e.MissingFacts = linksTo(token.Roles, roles), linksTo(token.MissingFacts, facts)
			} else {
				f := subject.findings[0]
				e = entry{ID: cmp.Or(f.TokenID, f.CredID), Name: f.Subject(), UserID: f.UserID, Holder: "no listed token"}
			}
			for _, f := range subject.findings {
				e.Findings = append(e.Findings, finding{f, levelOf(f), fixes[f.ID], subject.token != nil && f.TokenID != e.ID})
				e.New, e.Provisional = e.New || f.New && !r.PreviousAt.IsZero(), e.Provisional || f.Provisional
				if !slices.Contains(failed, f.Rule) {
					failed = append(failed, f.Rule)
				}
			}
			if e.Verdict, e.Rules = subject.verdict(), strings.Join(failed, ", "); !yield(e) {
				return
			}
		}
	}
}

func linksTo(ids []string, targets map[string]link) (links []link) {
	for _, id := range ids {
		if target, known := targets[id]; known {
			links = append(links, target)
		}
	}
	return links
}

func tokenEntry(token audit.TokenRow) entry {
	owner := cmp.Or(token.OwnerName, token.Owner)
	e := entry{
		ID: token.ID, Name: cmp.Or(token.Name, token.ID), UserID: token.UserID, Holder: cmp.Or(owner, "personal"), Tokens: tokensIn(token),
		UnknownRules: strings.Join(token.UnknownRules, ", "), NotRecorded: token.UnknownRules == nil,
	}
	switch {
	case token.StandsFor > 0:
		e.Holder = text.Count(token.StandsFor, "token") + " on this role, owners not known"
	case token.Secret != "" && owner != "":
		e.Holder = "secret " + token.Secret + ", of " + owner
	case token.Secret != "":
		e.Holder = "secret " + token.Secret
	case token.ServiceAccount != "":
		e.Holder = "service account " + token.ServiceAccount
	case token.Source == audit.SourceAssignments:
		e.Holder = "owner not known"
	case token.Lent:
		e.Holder = cmp.Or(token.OwnerName, token.Owner, token.UserID) + ", lent to the audit"
	}
	state := "Active"
	switch {
	case !token.Active:
		state = "Inactive"
	case token.Source == audit.SourceAssignments:
		state = "Not known whether it still works"
	case !token.ExpiresAt.IsZero():
		state = "Active until " + text.Minute(token.ExpiresAt)
	}
	e.Facts = state + " · Privilege: " + strings.ToLower(bands[bandOf(token.Privilege)].Label)
	return e
}

// useOf says what the action log shows of a token.
func useOf(token *audit.TokenRow, logRead bool) string {
	switch {
	case len(token.WroteTo) > 0:
		return "wrote to " + text.Printable(text.Some(token.WroteTo, 10))
	case token.WroteTo != nil:
		return "no write in the usage window"
	case logRead:
		return "unknown, as it cannot be matched in the action log"
	}
	return "unknown, as the action log was not read"
}

// muteFor is an item for the policy's mute list that silences the finding, or "" if a policy cannot name its subject.
// A secret's name outlasts its tokens' ids. Go's quoting of valid UTF-8 is also YAML's.
func muteFor(f *audit.Finding) string {
	subject := cmp.Or(f.Secret, f.TokenID, f.CredID)
	if f.Rule == "unseen-token" {
		subject = f.UserID
	}
	if subject == "" || subject != strings.TrimSpace(subject) || strings.Contains(subject, "*") || !utf8.ValidString(subject) {
		return ""
	}
	return fmt.Sprintf(`  - {token: %+q, rule: %s, reason: "say why"}`, subject, f.Rule)
}
