package job

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/report"
)

// lastReport is what an audit compares itself with.
type lastReport struct {
	// Report is empty if there is none, or none could be read.
	audit.Report
	// unread means that a later attempt may succeed, so what is in latest/ must be kept.
	unread bool
	// warning says what was amiss, if anything. err does too, if that should fail the audit.
	warning string
	err     error
}

// lastOnce returns a function that reads the last report when it is first called.
func (b reportBucket) lastOnce(ctx context.Context) func() lastReport {
	return sync.OnceValue(func() lastReport {
		ctx, cancel := context.WithTimeout(ctx, time.Minute) // some sources wait for it
		defer cancel()
		return b.last(ctx)
	})
}

// last reads the report in latest/ or, if that is damaged or gone, the newest dated one that opens.
func (b reportBucket) last(ctx context.Context) lastReport {
	const key = latestFolder + "report.json"
	r, latestErr := b.read(ctx, key)
	if latestErr == nil {
		return lastReport{Report: r}
	}
	err, gone := latestErr, errors.Is(latestErr, ErrNoReport)
	if gone || errors.Is(latestErr, errDamaged) {
		r, err = b.newestDated(ctx)
	}
	switch none := errors.Is(err, ErrNoReport); {
	case none && gone:
		return lastReport{}
	case none:
		err = fmt.Errorf("%s: %w", report.NotCompared, latestErr)
		return lastReport{warning: err.Error(), err: err}
	case err != nil:
		err = fmt.Errorf("%s, and latest/ and Security Hub stay as they are until the next audit: %w", report.NotCompared, err)
		return lastReport{unread: true, warning: err.Error(), err: err}
	}
	// Only latest/ records which notifications were sent, so all are owed.
	for _, f := range slices.Concat(r.Findings, r.Unchecked) {
		r.Unnotified = append(r.Unnotified, f.ID)
	}
	for _, notice := range r.Notices {
		r.Unnotified = append(r.Unnotified, notice.ID)
	}
	instead := "compared with " + datedFolder(r.GeneratedAt) + " and announced all that is open"
	if gone {
		return lastReport{Report: r, warning: instead + ", since " + key + " is missing"}
	}
	err = fmt.Errorf("%s: %w", instead, latestErr)
	return lastReport{Report: r, warning: err.Error(), err: err}
}

// newestDated passes over damaged reports, and those that lack what the ones before them knew. It returns ErrNoReport if none is left.
func (b reportBucket) newestDated(ctx context.Context) (audit.Report, error) {
	dates, err := b.dates(ctx)
	if err != nil {
		return audit.Report{}, err
	}
	for _, at := range slices.Backward(dates) {
		switch r, err := b.read(ctx, datedFolder(at)+jsonFile.name); {
		case errors.Is(err, errDamaged) || errors.Is(err, ErrNoReport):
		case !report.WasNotCompared(r):
			return r, err
		}
	}
	return audit.Report{}, ErrNoReport
}
