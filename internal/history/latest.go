package history

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

const (
	// lately holds the end of three scheduled runs at least, however late they start and however long they take.
	lately = 4 * plan.Tick
	// latestPatience is how long a person is kept waiting for the log.
	latestPatience = 4 * time.Second
)

// RunState is how the scheduled runs are going.
type RunState int

// The states.
const (
	NotChecked RunState = iota
	Succeeding
	Failing
)

func (s RunState) String() string { return [...]string{"not checked", "ok", "failing"}[s] }

// MarshalText gives "not-checked", "ok" or "failing".
func (s RunState) MarshalText() ([]byte, error) {
	return []byte(strings.ReplaceAll(s.String(), " ", "-")), nil
}

// Latest is what the log says of the rotate function's latest scheduled runs.
type Latest struct {
	State RunState `json:"state"`
	// At is when the run that decides State ended.
	At time.Time `json:"at,omitzero"`
	// Detail has the error, or why the runs were not checked. It can hold outside text.
	Detail string `json:"detail"`
	// FailedSecrets is empty if the failure is not known to spare any secret.
	FailedSecrets []string `json:"failedSecrets,omitempty"`
}

// Fails reports whether the runs are failing for the secret with this full name.
func (l Latest) Fails(secret string) bool {
	return l.State == Failing && (len(l.FailedSecrets) == 0 || slices.Contains(l.FailedSecrets, secret))
}

// ReadLatest needs logs:FilterLogEvents, and takes a few seconds at most. Whatever keeps it from an answer gives NotChecked.
func ReadLatest(ctx context.Context, env settings.Env) Latest {
	if env.RotateLogGroup == "" {
		return Latest{Detail: "the rotate function's log group is not known: pass --rotate-log-group, or --stack with a stack that has the output RotateLogGroup"}
	}
	ctx, cancel := context.WithTimeout(ctx, latestPatience)
	defer cancel()
	latest, err := Open(env.AWS, env.RotateLogGroup).latest(ctx, env.Clock.Now())
	switch {
	case err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded):
		return Latest{Detail: fmt.Sprintf("log group %q was too slow to read: try again, or run `patrol history --since 1h`, which waits", env.RotateLogGroup)}
	case err != nil:
		return Latest{Detail: redact.Text(err.Error())}
	}
	latest.Detail = redact.Text(latest.Detail)
	return latest
}

func (l Log) latest(ctx context.Context, now time.Time) (Latest, error) {
	runs, err := l.runsSince(ctx, now.Add(-lately))
	if err != nil {
		return Latest{}, err
	}
	if len(runs) > 0 {
		return judgeRun(runs[len(runs)-1]), nil
	}
	// Silence is a failure only where a schedule has been seen to run.
	ran, err := l.hasScheduledRun(ctx)
	if ran {
		return Latest{State: Failing, Detail: fmt.Sprintf("no scheduled run has ended in the last %.0f minutes, though the log has earlier ones: "+
			"check that the rotate function's schedule is enabled, that it is not throttled, and that it may write its log", lately.Minutes())}, nil
	}
	return Latest{Detail: "the log has no scheduled run yet: a new stack has its first within 5 minutes, and a sandbox has no schedule"}, err
}

// judgeRun words the last run. It alone decides, since each scheduled run looks at every secret.
func judgeRun(last run) Latest {
	latest := Latest{State: Failing, At: last.ended.Truncate(time.Second)}
	when := latest.At.Format(time.RFC3339)
	failed := "the latest scheduled run failed at " + when
	switch {
	case !last.scheduled:
		latest.Detail = "a run failed at " + when + ", and no scheduled run has succeeded since: " + last.failure
	case last.failure != "":
		latest.Detail = failed + ": " + last.failure
	case len(last.failedSecrets) > 0:
		latest.Detail = failed + ": " + describeFailures(last.failedSecrets)
		for _, line := range last.failedSecrets {
			latest.FailedSecrets = append(latest.FailedSecrets, line.Secret)
		}
		slices.Sort(latest.FailedSecrets)
	case last.mended > 0:
		latest.State, latest.Detail = NotChecked, failed+", but the function has since rotated each secret that failed: the next run, within 5 minutes, will tell"
	default:
		latest.State, latest.Detail = Succeeding, "the latest scheduled run succeeded at "+when
		if last.deferred > 0 {
			latest.Detail += ", but left " + text.Count(last.deferred, "secret") + " to the next, for want of time or requests"
		}
		if last.cleanupFailures > 0 {
			latest.Detail += "; its log has " + text.Count(last.cleanupFailures, "failure") + " to clean up or to notify"
		}
	}
	return latest
}

// describeFailures gives the first few errors, each with the secrets that share it.
func describeFailures(lines []Line) string {
	var causes []string
	secrets := map[string][]string{}
	for _, line := range lines {
		if secrets[line.Error] == nil {
			causes = append(causes, line.Error)
		}
		secrets[line.Error] = append(secrets[line.Error], line.Secret)
	}
	for i, cause := range causes {
		causes[i] = text.Some(secrets[cause], 3) + ": " + cause
	}
	return text.Some(causes, 3)
}
