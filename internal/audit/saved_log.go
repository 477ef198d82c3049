package audit

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// SavedLog gathers exports of the action log for an inventory.
type SavedLog struct {
	inv       *Inventory
	usage     *Usage
	rows      int
	exports   []period // from each one's earliest row to its latest
	truncated bool

	user         string
	severalUsers bool
}

type period struct{ from, to time.Time }

// SavedLog starts on the log of the window before now. The inventory must have its tokens already.
func (inv *Inventory) SavedLog(window time.Duration, now time.Time) *SavedLog {
	return &SavedLog{inv: inv, usage: newUsage(inv, now.Add(-window), now)}
}

// Add reads one file, which may hold several exports, each under its header.
func (l *SavedLog) Add(r io.Reader) error {
	_, err := readLog(pat.Limit(r, pat.MaxLog), l.add)
	if errors.Is(err, errTruncated) {
		l.truncated, err = true, nil
	}
	return err
}

func (l *SavedLog) add(row logRow) error {
	at, err := clock.Parse(row.date)
	if err != nil {
		return fmt.Errorf("%w: use the export as Dfns wrote it, or format that column as yyyy-mm-dd hh:mm:ss", err)
	}
	if l.rows++; l.rows == 1 {
		l.user = row.userID
	} else if l.rows > maxLogRows {
		return errLongLog
	}
	l.severalUsers = l.severalUsers || row.userID != l.user
	if row.afterHeader {
		l.exports = append(l.exports, period{at, at})
	}
	export := &l.exports[len(l.exports)-1]
	export.from, export.to = earlier(export.from, at), later(export.to, at)
	if at.Before(l.usage.from) || at.After(l.usage.to) {
		return nil
	}
	return l.usage.add(row)
}

// Finish gives the inventory the log, if it is sound evidence. An export does
// not state its range, so unless the caller vouches that the exports are whole,
// their rows must leave no more than a tenth of the window open in any one place.
func (l *SavedLog) Finish(whole bool) {
	u, detail := l.usage, text.Count(l.rows, "saved row")
	if l.truncated {
		l.inv.cover(Coverage{SourceActionLog, Failed, "the saved log was not used, because " + errTruncated.Error()})
		return
	}
	if !whole {
		spanned, gap := l.span()
		if gap != nil {
			l.inv.cover(Coverage{SourceActionLog, Skipped, fmt.Sprintf("%s, which do not cover %s to %s, so unused writes were not judged: "+
				"export that range, set --as-of, or pass --logs-complete if nothing happened then", detail, date(gap.from), date(gap.to))})
			return
		}
		u.from, u.to = later(u.from, spanned.from), earlier(u.to, spanned.to)
		if !l.severalUsers {
			u.onlyUser = l.user
			detail += " by one user, whose tokens alone were judged"
		}
	}
	l.inv.Usage = u
	l.inv.cover(Coverage{SourceActionLog, Read, fmt.Sprintf("%s, from %s to %s", detail, date(u.from), date(u.to)) + l.inv.unmatchable()})
}

// span returns the time that the exports cover, or else the first gap in them.
func (l *SavedLog) span() (spanned period, gap *period) {
	window := period{l.usage.from, l.usage.to}
	slices.SortFunc(l.exports, func(a, b period) int { return a.from.Compare(b.from) })
	reached := window.from
	for _, export := range append(l.exports, period{window.to, window.to}) {
		if start := earlier(export.from, window.to); start.Sub(reached) > window.to.Sub(window.from)/10 {
			return period{}, &period{reached, start}
		}
		reached = later(reached, export.to)
	}
	spanned = l.exports[0]
	for _, export := range l.exports {
		spanned.to = later(spanned.to, export.to)
	}
	return spanned, nil
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
