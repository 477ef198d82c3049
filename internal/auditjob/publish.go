package auditjob

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/aws-sdk-go-v2/service/sns"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/report"
)

const latest = "latest/"

type file struct {
	name, contentType string
	render            func(io.Writer, audit.Report) error
}

var (
	jsonFile = file{"report.json", "application/json", report.JSON}
	htmlFile = file{"report.html", "text/html; charset=utf-8", report.HTML}
	csvFile  = file{"report.csv", "text/csv; charset=utf-8", report.CSV}
)

// publish writes the report, notifies the topic if need be, and returns where the report is.
//
// The latest JSON carries the ids of the findings that are owed a notification
// from before it is sent until after, so a failure at any point loses none.
func (j *Job) publish(ctx context.Context, r audit.Report, previous *audit.Report) (string, error) {
	folder := "reports/" + r.GeneratedAt.Format("2006-01-02T15-04-05Z") + "/"
	location := "s3://" + j.env.ReportBucket + "/" + folder + htmlFile.name
	err := errors.Join(j.write(ctx, r, htmlFile, folder, latest), j.write(ctx, r, csvFile, folder, latest), j.write(ctx, r, jsonFile, folder))
	if err != nil {
		return "", err
	}
	if news := owed(r, previous); len(news) > 0 && j.env.TopicARN != "" {
		owing := r
		for _, f := range news {
			owing.Unnotified = append(owing.Unnotified, f.ID)
		}
		if err := j.write(ctx, owing, jsonFile, latest); err != nil {
			return location, err
		}
		subject, body := report.Notification(r, news, location)
		if _, err := j.sns.Publish(ctx, &sns.PublishInput{TopicArn: &j.env.TopicARN, Subject: &subject, Message: &body}); err != nil {
			return location, fmt.Errorf("notify %s (the next audit will try again): %w", j.env.TopicARN, err)
		}
	}
	return location, j.write(ctx, r, jsonFile, latest)
}

// owed returns the findings to announce, worst first: the new ones, and any whose announcement failed.
func owed(r audit.Report, previous *audit.Report) (news []audit.Finding) {
	unsent := map[string]bool{}
	if previous != nil {
		for _, id := range previous.Unnotified {
			unsent[id] = true
		}
	}
	for _, findings := range [][]audit.Finding{r.Findings, r.Unchecked} {
		for _, f := range findings {
			if (f.New || unsent[f.ID]) && !f.Muted && f.Severity.AtLeast(audit.Medium) {
				news = append(news, f)
			}
		}
	}
	slices.SortStableFunc(news, audit.ByUrgency)
	return news
}

// write renders through a temporary file, since a large report is most of the function's memory.
func (j *Job) write(ctx context.Context, r audit.Report, f file, folders ...string) error {
	body, err := os.CreateTemp("", f.name)
	if err != nil {
		return err
	}
	defer func() { _, _ = body.Close(), os.Remove(body.Name()) }()
	if err := f.render(body, r); err != nil {
		return err
	}
	size, err := body.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	for _, folder := range folders {
		_, err := j.s3.PutObject(ctx, &s3.PutObjectInput{
			Bucket: &j.env.ReportBucket, Key: aws.String(folder + f.name), ContentType: &f.contentType, Body: io.NewSectionReader(body, 0, size),
		})
		if err != nil {
			return fmt.Errorf("write s3://%s/%s%s: %w", j.env.ReportBucket, folder, f.name, err)
		}
	}
	return nil
}

// latest returns the last report, or nil if there is none.
func (j *Job) latest(ctx context.Context) (*audit.Report, error) {
	out, err := j.s3.GetObject(ctx, &s3.GetObjectInput{Bucket: &j.env.ReportBucket, Key: aws.String(latest + jsonFile.name)})
	if _, first := errors.AsType[*types.NoSuchKey](err); first {
		return nil, nil
	}
	var r audit.Report
	if err == nil {
		defer out.Body.Close()
		body := bytes.NewBuffer(make([]byte, 0, aws.ToInt64(out.ContentLength)+bytes.MinRead))
		if _, err = body.ReadFrom(out.Body); err == nil {
			err = json.Unmarshal(body.Bytes(), &r)
		}
	}
	if err == nil && r.Version != audit.ReportVersion {
		err = fmt.Errorf("it has version %d", r.Version)
	}
	if err != nil {
		return nil, fmt.Errorf("the last report could not be read, so every finding counts as new: %w", err)
	}
	return &r, nil
}
