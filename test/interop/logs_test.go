//go:build interop

package interop_test

import (
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/cloudwatchlogs"
	"github.com/aws/aws-sdk-go-v2/service/cloudwatchlogs/types"

	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// checkLog gives what the built function and the emulator wrote to moto's CloudWatch Logs
// and to the sandbox's. Both must lead to the same history, and to the token's own line.
func (a account) checkLog(tokenID string, expected history.Summary) {
	ctx, logs, group := a.t.Context(), cloudwatchlogs.NewFromConfig(a.aws), aws.String(fakeaws.LogGroup)
	a.Clock.Advance(time.Since(a.Clock.Now()))
	now := a.Clock.Now()
	var events []types.InputLogEvent
	for line := range strings.Lines(a.Output.String()) {
		events = append(events, types.InputLogEvent{Timestamp: aws.Int64(now.UnixMilli()), Message: &line})
		a.AddLogEvent(now, line)
	}
	_, err := logs.CreateLogGroup(ctx, &cloudwatchlogs.CreateLogGroupInput{LogGroupName: group})
	want.NoError(a.t, err)
	_, err = logs.CreateLogStream(ctx, &cloudwatchlogs.CreateLogStreamInput{LogGroupName: group, LogStreamName: group})
	want.NoError(a.t, err)
	_, err = logs.PutLogEvents(ctx, &cloudwatchlogs.PutLogEventsInput{LogGroupName: group, LogStreamName: group, LogEvents: events})
	want.NoError(a.t, err)

	inMoto := a.Env()
	inMoto.AWS = a.aws
	for name, env := range map[string]settings.Env{"moto": inMoto, "the sandbox": a.Env()} {
		h, err := history.Read(ctx, env, history.Query{Since: testkit.Epoch.AddDate(0, 0, -1), Until: now, Progress: func(int) {}})
		want.NoError(a.t, err)
		// Every line has the same time here, so each secret seems to have waited for its first token until then.
		for _, secret := range h.Secrets {
			for _, event := range secret.Events() {
				if event.Kind == history.Gap {
					want.Equal(a.t, "a gap of "+secret.Name, event.Detail, "the secret held no token")
				}
			}
		}
		h.Summary.Gaps, h.Summary.GapSeconds, h.Summary.UnknownSeconds = 0, 0, 0
		want.Equal(a.t, name, h.Summary, expected)
		want.Text(a.t, strings.Join(h.Notes, "\n"), "because it was created then")
		want.Text(a.t, h.Unplaced[0].Detail, "DFNS_ORG_ID is not set")
		lines, err := history.Open(env.AWS, *group).Search(ctx, tokenID, time.Time{}, now)
		want.NoError(a.t, err)
		want.Equal(a.t, name, []string{lines[0].Msg, lines[0].TokenID}, []string{history.Minted, tokenID})
	}
}
