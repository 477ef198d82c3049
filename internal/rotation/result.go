package rotation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/settings/metrics"
)

// Outcome is what a run did with one secret.
type Outcome string

// The outcomes.
const (
	Rotated     Outcome = "rotated"
	Fresh       Outcome = "fresh"
	Paused      Outcome = "paused"
	WouldRotate Outcome = "would-rotate"
	Deferred    Outcome = "deferred"
	Failed      Outcome = "failed"
)

// Result is the function's reply.
type Result struct {
	Secrets []SecretResult `json:"secrets"`
	// Warnings are failures to clean up or to notify. They fail no secret, and reach an alarm as a metric.
	Warnings []string `json:"warnings,omitempty"`
	// Dropped says why a scheduled tick did nothing.
	Dropped string `json:"dropped,omitempty"`
	// Note says where a run that found no secret looked.
	Note string `json:"note,omitempty"`
	// OtherTokens is the live tokens of patrol's user that belong to no secret. It is nil unless a revocation has seen Dfns's list.
	OtherTokens []OtherToken `json:"otherTokens,omitzero"`
}

// OtherToken is a token that a revocation left alone.
type OtherToken struct {
	TokenID string `json:"tokenId"`
	Name    string `json:"name"`
}

// SecretResult describes one secret, and the token that it holds after the run.
type SecretResult struct {
	Name      string    `json:"name"`
	Outcome   Outcome   `json:"outcome"`
	TokenID   string    `json:"tokenId,omitempty"`
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
	Error     string    `json:"error,omitempty"`
	Reason    string    `json:"reason,omitempty"`
	Revoked   []string  `json:"revoked,omitempty"` // token ids
	// CutShort means that a revocation ran out of time or requests, and that an event with Finish can go on with it.
	CutShort bool `json:"cutShort,omitempty"`
	// Stopped means that the secret is paused and its tokens are revoked.
	Stopped bool `json:"stopped,omitempty"`

	token  *dfnscreds.Secret
	secret *plan.Secret // as it was last read; nil if this run stored token
	before plan.Secret  // as the run found it
	// See plan.AlertFacts.
	liveness                       plan.Liveness
	unfinished, churning, rationed bool
	whyEarly                       string
	replacedVersion                string // the one that token was stored after
	unrevocable                    error  // names the tokens that only another Dfns user can archive
	noRoom                         bool   // one cause of its failure was want of time or requests
}

func newResult(name string, outcome Outcome, token *dfnscreds.Secret, reason string) SecretResult {
	r := SecretResult{Name: name, Outcome: outcome, Reason: reason, token: token}
	if token != nil {
		r.TokenID, r.ExpiresAt = token.TokenID, token.ExpiresAt
	}
	return r
}

// resultOf is the result for a secret that is left with the token that it holds.
func resultOf(secret plan.Secret, outcome Outcome, reason string) SecretResult {
	result := newResult(secret.Name, outcome, secret.Token, reason)
	if result.secret = &secret; outcome == Paused && secret.Revoked() {
		result.Stopped = secret.Stopped()
		return result.withoutToken()
	}
	return result
}

func failed(secret plan.Secret, err error) SecretResult {
	return resultOf(secret, Failed, "").fail(err)
}

func (r SecretResult) withoutToken() SecretResult {
	r.TokenID, r.ExpiresAt, r.token = "", time.Time{}, nil
	return r
}

// holdsToken reports whether the secret is left with a token that is not due.
func (r SecretResult) holdsToken() bool { return r.Outcome == Rotated || r.Outcome == Fresh }

// stuck reports whether the run left work on the secret undone.
func (r SecretResult) stuck() bool { return r.Outcome == Failed || r.Outcome == Deferred }

func (r SecretResult) alertFacts() plan.AlertFacts {
	alertFacts := plan.AlertFacts{
		Secret: *cmp.Or(r.secret, &r.before), Token: r.token, Stuck: r.stuck(), Cause: r.Error,
		Liveness: r.liveness, Unfinished: r.unfinished, Churning: r.churning, Rationed: r.rationed, WhyEarly: r.whyEarly,
	}
	alertFacts.Secret.Name = r.Name
	return alertFacts
}

// fail returns r as a failure, keeping any earlier cause.
func (r SecretResult) fail(err error) SecretResult {
	if r.Error != "" {
		r.Error += "; "
	}
	r.Outcome, r.Stopped, r.noRoom = Failed, false, r.noRoom || pat.Throttled(err) || errors.Is(err, context.DeadlineExceeded)
	r.Error += oneLine(err)
	return r
}

// cutShort is fail for a cause that a later run is not likely to meet.
func (r SecretResult) cutShort(err error) SecretResult {
	r.noRoom = true
	return r.fail(err)
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// Err names each failed secret and its cause. Secrets that share a cause share a line.
func (r Result) Err() error {
	var causes []string
	names := map[string][]string{}
	for _, s := range r.Secrets {
		if s.Outcome != Failed {
			continue
		}
		if names[s.Error] == nil {
			causes = append(causes, s.Error)
		}
		names[s.Error] = append(names[s.Error], s.Name)
	}
	var errs []error
	for _, cause := range causes {
		errs = append(errs, fmt.Errorf("%s: %s", strings.Join(names[cause], ", "), cause))
	}
	return errors.Join(errs...)
}

// metrics is those of a run that may change something. Only a tick says that the schedule is alive.
func (r Result) metrics(tick bool, now time.Time) []metrics.Metric {
	all := []metrics.Metric{
		metrics.Count("Rotated", r.count(Rotated)),
		metrics.Count("Failed", r.count(Failed)),
		metrics.Count("Deferred", r.count(Deferred)),
		metrics.Count("CleanupFailures", len(r.Warnings)),
	}
	if tick {
		all = append(all, metrics.Count("Ticks", 1), metrics.Metric{Name: "LowestLifeLeft", Unit: "Percent", Value: r.lowestLifeLeft(now)})
	}
	return all
}

func (r Result) count(outcome Outcome) (n int) {
	for _, s := range r.Secrets {
		if s.Outcome == outcome {
			n++
		}
	}
	return n
}

// lowestLifeLeft is the least share of its life, in percent, that a token has left.
func (r Result) lowestLifeLeft(now time.Time) float64 {
	lowest := 100.0
	for _, s := range r.Secrets {
		switch {
		case s.Outcome == Paused:
		case s.token != nil && s.alertFacts().Down():
			lowest = 0
		case s.token != nil:
			lowest = min(lowest, 100*s.token.ExpiresAt.Sub(now).Seconds()/s.token.ExpiresAt.Sub(s.token.IssuedAt).Seconds())
		case s.Outcome != Fresh: // fresh with no token: another invocation has just stored one
			lowest = 0
		}
	}
	return max(lowest, 0)
}
