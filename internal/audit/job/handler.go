package job

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sns"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/settings/metrics"
)

// Job is the audit function.
type Job struct {
	env    settings.Env
	bucket reportBucket
	topic  alertTopic
	budget *budget.Budget // never spent: it remembers the quota between runs
}

// New checks the settings that the function needs. It makes no call.
func New(env settings.Env) (*Job, error) {
	if err := errors.Join(RequireIdentity(env.Settings), env.Require(settings.ReportBucket)); err != nil {
		return nil, err
	}
	return &Job{env: env, bucket: reportBucket{newS3(env), env.ReportBucket}, topic: alertTopic{sns.NewFromConfig(env.AWS), env.TopicARN}, budget: env.RunBudget()}, nil
}

// Summary is the function's reply.
type Summary struct {
	GeneratedAt time.Time    `json:"generatedAt"`
	Complete    bool         `json:"complete"`
	Tokens      int          `json:"tokens"`
	Findings    audit.Totals `json:"findings"`
	Report      string       `json:"report"`
	SecurityHub *HubSummary  `json:"securityHub,omitempty"`
	// Dropped says why a scheduled audit did nothing.
	Dropped string `json:"dropped,omitempty"`
}

// Handle is the Lambda handler. An incomplete audit is written and announced
// like any other, and then fails the invocation.
func (j *Job) Handle(ctx context.Context, payload json.RawMessage) (Summary, error) {
	if err := checkEvent(payload); err != nil {
		return Summary{}, err
	}
	reading, cancel := withTimeToPublish(ctx)
	defer cancel()
	last := j.bucket.lastOnce(reading)
	if due, scheduled := settings.ScheduledAt(payload, j.env.Clock.Now()); scheduled {
		if previous := last(); previous.warning == "" && answers(previous.Report, due, j.env.Clock.Now()) {
			const why = "the latest report is no older than this event, and another would no longer show what was new"
			j.env.Log.Info("audit dropped", "scheduledAt", due, "reason", why)
			return Summary{GeneratedAt: previous.GeneratedAt, Complete: previous.Complete, Dropped: why}, nil
		}
	}
	policy, err := LoadPolicy(ctx, j.env)
	if err != nil {
		return Summary{}, err
	}
	now := j.env.Clock.Now()
	env := j.env
	env.Budget = cmp.Or(env.Budget, j.budget.Next())
	r := audit.Evaluate(collect(reading, env, now, policy.UsageWindow, last), policy, now)

	// Without the last report everything counts as new, which errs towards telling.
	previous := last()
	if previous.warning != "" {
		r.Warnings = append(r.Warnings, previous.warning)
	}
	r.Notices = append(r.Notices, quotaNotice(env, previous.Notices)...)
	r.Compare(&previous.Report)
	location, publishErr := publish(ctx, j.bucket, j.topic, r, previous.Unnotified, previous.unread)

	totals := r.Totals()
	metrics.Emit(ctx, j.env.Log, now,
		metrics.Count("Tokens", len(r.Tokens)), metrics.Count("NewFindings", totals.New),
		metrics.Count("CriticalFindings", totals.Critical), metrics.Count("HighFindings", totals.High),
		metrics.Count("MediumFindings", totals.Medium), metrics.Count("LowFindings", totals.Low))
	summary := Summary{GeneratedAt: r.GeneratedAt, Complete: r.Complete, Tokens: len(r.Tokens), Findings: totals, Report: location}
	err = errors.Join(r.Err(), previous.err, publishErr)
	// Security Hub follows latest/, or it could hold a finding that no later report knows of. It comes last, so that it can cost nothing else.
	if j.env.SecurityHub && !previous.unread {
		var hubErr error
		if summary.SecurityHub, hubErr = sendToHub(ctx, j.env, j.bucket, r); hubErr != nil {
			err = errors.Join(err, fmt.Errorf("import into Security Hub CSPM (the next audit will try again): %w", hubErr))
		}
	}
	if err != nil {
		j.env.Log.Error("audit", "summary", summary, "error", err.Error())
	} else {
		j.env.Log.Info("audit", "summary", summary)
	}
	return summary, err
}

// answers reports whether r is the audit that was due at a time, or a later one. An event can come twice.
// If the two runs overlap, both compare with the same report, so neither loses what was new.
func answers(r audit.Report, due, now time.Time) bool {
	const skew = time.Minute // and a report from further in the future must not hold back every audit
	return r.GeneratedAt.After(due.Add(-skew)) && r.GeneratedAt.Before(now.Add(skew))
}

// quotaNotice says which budget to set, if Dfns states a small quota only when it refuses. Not
// every audit is refused, so the notice stays from one report to the next until the budget is set.
func quotaNotice(env settings.Env, earlier []audit.Notice) []audit.Notice {
	const id = audit.NoticeQuota
	if quota := env.Budget.Quota(); quota.NeedsSetting(env.RequestsPerMinute) {
		return []audit.Notice{{ID: id, Message: budget.Advice(quota.Limit)}}
	}
	return slices.DeleteFunc(slices.Clone(earlier), func(n audit.Notice) bool { return n.ID != id || env.RequestsPerMinute != budget.Default })
}

// withTimeToPublish ends early enough that a source that hangs still leaves time to write the report.
func withTimeToPublish(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, ok := ctx.Deadline()
	if !ok {
		return context.WithCancel(ctx)
	}
	return context.WithDeadline(ctx, deadline.Add(-min(30*time.Second, time.Until(deadline)/3)))
}

func checkEvent(payload []byte) error {
	var fields map[string]json.RawMessage
	payload = bytes.TrimSpace(bytes.TrimPrefix(payload, []byte("\ufeff")))
	if len(payload) > 0 && json.Unmarshal(payload, &fields) != nil {
		return errors.New("the event is not a JSON object: send {}")
	}
	if fields["detail-type"] != nil || fields["source"] != nil {
		return nil
	}
	for name := range fields {
		return fmt.Errorf("event field %q is unknown: the audit takes no options, so send {}", redact.Text(name))
	}
	return nil
}
