package job

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/aws/aws-sdk-go-v2/service/sns"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/report"
)

// alertTopic is where new findings are announced. With no ARN, they are not.
type alertTopic struct {
	client *sns.Client
	arn    string
}

// publish writes the report, notifies the topic if need be, and returns where the report is.
//
// The latest JSON carries the ids of the findings and notices that are owed a notification
// from before it is sent until after, so a failure at any point loses none.
//
// With keepLatest, only the dated report is written. The next audit then compares with what is in
// latest/, and so announces once more whatever has come since.
func publish(ctx context.Context, bucket reportBucket, topic alertTopic, r audit.Report, owed []string, keepLatest bool) (string, error) {
	folder := datedFolder(r.GeneratedAt)
	location := "s3://" + bucket.name + "/" + folder + htmlFile.name
	latest := []string{latestFolder}
	if keepLatest {
		latest = nil
	}
	both := append([]string{folder}, latest...)
	pageErr := make(chan error, 1)
	go func() { pageErr <- bucket.write(ctx, r, htmlFile, both...) }() // it takes longest
	whole := jsonFile.draft(r)
	defer whole.discard()
	err := errors.Join(bucket.upload(ctx, whole, folder), bucket.write(ctx, r, csvFile, both...), <-pageErr)
	if err != nil {
		return "", err
	}
	news, notices := toAnnounce(r, owed)
	if len(news)+len(notices) == 0 || topic.arn == "" {
		return location, bucket.upload(ctx, whole, latest...)
	}
	owing := r
	for _, f := range news {
		owing.Unnotified = append(owing.Unnotified, f.ID)
	}
	for _, notice := range notices {
		owing.Unnotified = append(owing.Unnotified, notice.ID)
	}
	if err := bucket.write(ctx, owing, jsonFile, latest...); err != nil {
		return location, err
	}
	subject, body := report.Notification(r, news, location, notices...)
	if _, err := topic.client.Publish(ctx, &sns.PublishInput{TopicArn: &topic.arn, Subject: &subject, Message: &body}); err != nil {
		return location, fmt.Errorf("notify %s (the next audit will try again): %w", topic.arn, err)
	}
	return location, bucket.upload(ctx, whole, latest...)
}

// toAnnounce returns the findings to announce, worst first, and the notices: the new ones, and any whose announcement failed.
func toAnnounce(r audit.Report, owed []string) (news []audit.Finding, notices []audit.Notice) {
	unsent := map[string]bool{}
	for _, id := range owed {
		unsent[id] = true
	}
	news = make([]audit.Finding, 0, r.Totals().New)
	for _, findings := range [][]audit.Finding{r.Findings, r.Unchecked} {
		for _, f := range findings {
			if (f.New || unsent[f.ID]) && !f.Muted && f.Severity.AtLeast(audit.Medium) {
				news = append(news, f)
			}
		}
	}
	slices.SortStableFunc(news, audit.ByUrgency)
	for _, notice := range r.Notices {
		if notice.New || unsent[notice.ID] {
			notices = append(notices, notice)
		}
	}
	return news, notices
}
