package source

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// readActionLog learns what the tokens did in the window, and what the people whose tokens are unseen signed with.
// It leaves nothing unless it could read the log whole.
func readActionLog(ctx context.Context, r *reading) (detail string, err error) {
	if r.Window <= 0 {
		return "", skip("there is no log of the future, so unused writes were not judged: leave out --as-of, or pass --logs")
	}
	usage := audit.NewUsage(r.listed, r.Now.Add(-r.Window), r.Now)
	unseen := unseenSigners(activePeople(r.users), r.inv.OwnUserID, r.inv.Loans)
	var recording sync.Mutex
	rows, err := fetchLog(ctx, r.Dfns, period{usage.From, usage.To}, func(batch []logRow) {
		recording.Lock()
		defer recording.Unlock()
		for _, row := range batch {
			usage.Record(row.Action)
			unseen.record(row)
		}
	})
	if err != nil {
		return "", err
	}
	r.inv.Usage, r.unseen = usage, unseen
	return logDetail(text.Count(rows, "signed action"), usage, r.listed), nil
}

// fetchLog reads the window a week at a time, and returns the number of rows.
// It calls each from several goroutines, and may give it a row twice.
func fetchLog(ctx context.Context, dfns *pat.Session, window period, each func([]logRow)) (int, error) {
	const week = 7 * 24 * time.Hour
	var totalRows atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(5) // the weeks of the default window
	for from := window.from; from.Before(window.to) && ctx.Err() == nil; from = from.Add(week) {
		group.Go(func() error { return fetchRange(ctx, dfns, from, min(week, window.to.Sub(from)), each, &totalRows) })
	}
	stopped := ctx.Err()
	err := group.Wait()
	return int(totalRows.Load()), cmp.Or(err, stopped)
}

// readInBatches is readLog for a receiver that takes a lock, which would cost more than the work if it were taken for each row.
func readInBatches(body io.Reader, each func([]logRow)) (int, error) {
	var batch []logRow
	var flushedAt int64
	rows, err := readLog(body, func(row logRow) error {
		if batch = append(batch, row); row.end-flushedAt >= 64<<10 {
			each(batch)
			batch, flushedAt = batch[:0], row.end
		}
		return nil
	})
	each(batch)
	return rows, err
}

// fetchRange halves its range until Dfns stops truncating.
func fetchRange(ctx context.Context, dfns *pat.Session, from time.Time, length time.Duration, each func([]logRow), totalRows *atomic.Int64) error {
	var rows int
	var truncatedByTrailer bool
	truncatedByHeader, err := dfns.ActionLog(ctx, from, from.Add(length), func(body io.Reader) (err error) {
		rows, err = readInBatches(body, each)
		if truncatedByTrailer = errors.Is(err, errTruncated); truncatedByTrailer || errors.Is(err, errLongLog) {
			return nil
		}
		return err
	})
	switch whole := !truncatedByHeader && !truncatedByTrailer; {
	case err != nil:
		return err
	case whole && totalRows.Add(int64(rows)) >= maxLogRows:
		return errLongLog
	case whole:
		return nil
	case length <= time.Second:
		return cutShort{audit.Failed, "the log is truncated even for the one second at " + from.Format(time.RFC3339)}
	}
	half := (length / 2).Truncate(time.Millisecond)
	if err := fetchRange(ctx, dfns, from, half, each, totalRows); err != nil {
		return err
	}
	return fetchRange(ctx, dfns, from.Add(half), length-half, each, totalRows)
}
