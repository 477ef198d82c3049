package history

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/cloudwatchlogs"

	"github.com/patrol-rotator/patrol/internal/text"
)

const (
	lambdaStart = "START RequestId"
	metricsLine = "metrics"
	// ticksMetric is in the metrics line of a scheduled run, and of no other.
	ticksMetric = "Ticks"
)

// run is how one invocation ended.
type run struct {
	ended time.Time
	// scheduled is false for a run that failed before it could say what kind it was.
	scheduled bool
	// failure is one that may concern any secret.
	failure string
	// failedSecrets has the line of each secret that failed, and that the function has not rotated since. mended counts the rest.
	failedSecrets                     []Line
	mended, deferred, cleanupFailures int
}

func (r *run) mend(secret string) {
	if i := slices.IndexFunc(r.failedSecrets, func(line Line) bool { return line.Secret == secret }); i >= 0 {
		r.failedSecrets, r.mended = slices.Delete(r.failedSecrets, i, i+1), r.mended+1
	}
}

// runFields is what the metrics line and the line of a dropped run have, beyond a Line.
type runFields struct {
	Ticks, Failed, Deferred, CleanupFailures int
	ScheduledAt                              time.Time `json:"scheduledAt"`
}

// invocation is what the log has so far said of the invocation that is under way in one log stream.
type invocation struct {
	failures []Line
	// accounted means that it has logged a secret's failure, so the error that it returns adds nothing.
	accounted bool
	// unscheduled means that it is a dry run, or a step of a native rotation.
	unscheduled bool
	// ended means that its failure is among the runs.
	ended bool
}

// runsSince returns the runs that were scheduled, or may have been, oldest first. Neither the metrics line
// nor Lambda's errors have a request id, so lines are put together by log stream, which has one run at a time.
func (l Log) runsSince(ctx context.Context, since time.Time) ([]run, error) {
	var runs []run
	streams := map[string]invocation{}
	terms := append([]string{lambdaStart, metricsLine, "outcome", "errorMessage", tickDropped}, lambdaFailures...)
	err := l.scan(ctx, terms, since, func(stream string, at time.Time, message string) bool {
		current := streams[stream]
		if line, ok := parse(at, message); ok {
			var fields runFields
			_ = json.Unmarshal([]byte(message), &fields) // Lambda's lines have none
			runs = current.add(runs, line, fields)
		} else if strings.HasPrefix(message, lambdaStart) {
			current = invocation{}
		}
		streams[stream] = current
		return true
	})
	return runs, err
}

// add takes the invocation's next line, and appends to runs if that line ends one that counts.
func (in *invocation) add(runs []run, line Line, fields runFields) []run {
	switch line.Msg {
	case Rotation:
		in.unscheduled = in.unscheduled || line.Step != "" || line.Outcome == "would-rotate"
		if line.Outcome == "failed" {
			in.failures, in.accounted = append(in.failures, line), true
		}
		if line.Outcome == "rotated" && line.Step == "" && len(runs) > 0 {
			runs[len(runs)-1].mend(line.Secret)
		}
	case metricsLine:
		if fields.Ticks > 0 {
			ended := run{ended: line.At, scheduled: true, deferred: fields.Deferred, cleanupFailures: fields.CleanupFailures}
			if earlier := len(in.failures) - fields.Failed; earlier < 0 {
				ended.failure = text.Count(fields.Failed, "secret") + " failed: `patrol history --since 1h` has the errors"
			} else if fields.Failed > 0 {
				ended.failedSecrets = in.failures[earlier:]
			}
			runs = append(runs, ended)
		}
		*in = invocation{accounted: fields.Failed > 0}
	case tickDropped:
		// A late copy of an event costs nothing if a run has ended since it was due.
		if !slices.ContainsFunc(runs, func(r run) bool { return r.scheduled && !r.ended.Before(fields.ScheduledAt) }) {
			runs = append(runs, run{ended: line.At, scheduled: true, failure: "it was dropped: " + line.Reason})
		}
	case RunFailed:
		stopped := slices.ContainsFunc(lambdaFailures, func(words string) bool { return strings.Contains(line.Error, words) })
		switch {
		case in.unscheduled || isBadEvent(line.Error) || in.accounted && !stopped:
		case stopped && in.ended: // Lambda's report of a crash whose own message is better
		default:
			runs = append(runs, run{ended: line.At, failure: line.Error})
			in.ended = true
		}
		in.failures, in.accounted = nil, false
	}
	return runs
}

// isBadEvent reports whether an error is the refusal of an event, which is never the schedule's.
func isBadEvent(message string) bool {
	return slices.ContainsFunc([]string{"the event ", "event field ", `"`}, func(start string) bool { return strings.HasPrefix(message, start) })
}

// hasScheduledRun reports whether the log has any scheduled run, however old.
func (l Log) hasScheduledRun(ctx context.Context) (found bool, err error) {
	err = l.scan(ctx, []string{ticksMetric}, time.UnixMilli(0), func(_ string, _ time.Time, message string) bool {
		var fields runFields
		found = json.Unmarshal([]byte(message), &fields) == nil && fields.Ticks > 0
		return !found
	})
	return found, err
}

// scan gives take each message that holds one of terms, oldest first, until take returns false.
// It has no end time, since this machine's clock may be behind. A page can be empty and yet not the last.
func (l Log) scan(ctx context.Context, terms []string, since time.Time, take func(stream string, at time.Time, message string) bool) error {
	pages := cloudwatchlogs.NewFilterLogEventsPaginator(l.client, &cloudwatchlogs.FilterLogEventsInput{
		LogGroupName: &l.group, FilterPattern: new(anyOf(terms)), StartTime: new(since.UnixMilli()),
	})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return l.advise("logs:FilterLogEvents", err)
		}
		for _, event := range page.Events {
			if !take(aws.ToString(event.LogStreamName), time.UnixMilli(aws.ToInt64(event.Timestamp)).UTC(), aws.ToString(event.Message)) {
				return nil
			}
		}
	}
	return nil
}
