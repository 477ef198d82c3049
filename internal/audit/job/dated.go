package job

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/settings"
)

const (
	datedPrefix = "reports/"
	datedLayout = datedPrefix + "2006-01-02T15-04-05Z/"
)

// datedFolder is where the report of a time is kept.
func datedFolder(at time.Time) string { return at.UTC().Format(datedLayout) }

// dates returns the time of each dated folder, oldest first, whether or not its JSON is there.
func (b reportBucket) dates(ctx context.Context) (dates []time.Time, err error) {
	pages := s3.NewListObjectsV2Paginator(b.client, &s3.ListObjectsV2Input{Bucket: &b.name, Prefix: aws.String(datedPrefix)})
	for pages.HasMorePages() {
		var page *s3.ListObjectsV2Output
		if _, err := inBucketRegion(b.client, func(inRegion func(*s3.Options)) (err error) {
			page, err = pages.NextPage(ctx, inRegion)
			return err
		}); err != nil {
			return nil, fmt.Errorf("list s3://%s/%s, which needs s3:ListBucket: %w", b.name, datedPrefix, err)
		}
		for _, object := range page.Contents {
			key := aws.ToString(object.Key)
			at, err := time.Parse(datedLayout, key[:strings.LastIndex(key, "/")+1])
			if err == nil && (dates == nil || at.After(dates[len(dates)-1])) {
				dates = append(dates, at)
			}
		}
	}
	return dates, nil
}

// ReadPeriod goes through the dated reports from since to just before until, one at a time.
// One that cannot be read is noted in the period, and is no error here.
func ReadPeriod(ctx context.Context, env settings.Env, since, until time.Time, progress func(percent int)) (*report.Period, error) {
	bucket := reportBucket{newS3(env), env.ReportBucket}
	dates, err := bucket.dates(ctx)
	if err != nil {
		return nil, err
	}
	dates = slices.DeleteFunc(dates, func(at time.Time) bool { return at.Before(since) || !at.Before(until) })
	period := &report.Period{Since: since.UTC(), Until: until.UTC()}
	for i, at := range dates {
		progress(100 * i / len(dates))
		key := datedFolder(at) + jsonFile.name
		switch r, err := bucket.read(ctx, key); {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case errors.Is(err, ErrNoReport):
			period.AddUnread(at, fmt.Errorf("s3://%s/%s is missing", bucket.name, key))
		case err != nil:
			period.AddUnread(at, err)
		default:
			period.Add(r)
		}
	}
	return period, nil
}
