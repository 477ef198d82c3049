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
	exports   []export
	truncated bool
}

type export struct {
	period        // from its earliest row to its latest
	user   string // if it names only one, and so may have been filtered to them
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
	if l.rows++; l.rows > maxLogRows {
		return errLongLog
	}
	if row.afterHeader {
		l.exports = append(l.exports, export{period{at, at}, row.userID})
	}
	e := &l.exports[len(l.exports)-1]
	if e.from, e.to = earlier(e.from, at), later(e.to, at); e.user != row.userID {
		e.user = ""
	}
	if at.Before(l.usage.from) || at.After(l.usage.to) {
		return nil
	}
	return l.usage.add(row)
}

// Finish gives the inventory the log, if it is sound evidence. An export does
// not state its range, so unless the caller vouches that the exports are whole,
// their rows must leave no more than a tenth of the window open at either end, or between them all.
func (l *SavedLog) Finish(whole bool) {
	u, detail := l.usage, text.Count(l.rows, "saved row")
	if l.truncated {
		l.inv.cover(Coverage{SourceActionLog, Failed, "the saved log was not used, because " + errTruncated.Error()})
		return
	}
	if !whole {
		spanned, gap := l.span("")
		if i := slices.IndexFunc(l.exports, func(e export) bool { return e.user != "" }); gap != nil && i >= 0 {
			u.onlyUser = l.exports[i].user
			spanned, gap = l.span(u.onlyUser)
		}
		if gap != nil {
			l.inv.cover(Coverage{SourceActionLog, Skipped, fmt.Sprintf("%s, which do not cover %s to %s, so unused writes were not judged: "+
				"export that range, set --as-of, or pass --logs-complete if nothing happened then", detail, date(gap.from), date(gap.to))})
			return
		}
		if u.from, u.to = spanned.from, spanned.to; u.onlyUser != "" {
			detail += " that cover one user, whose tokens alone were judged"
		}
	}
	l.inv.Usage = u
	l.inv.cover(Coverage{SourceActionLog, Read, fmt.Sprintf("%s, from %s to %s", detail, date(u.from), date(u.to)) + l.inv.unmatchable()})
}

// span returns how much of the window the exports cover for a user, or with "" for
// everyone. If that is too little, it returns the gap that made it so.
func (l *SavedLog) span(user string) (spanned period, gap *period) {
	window := period{l.usage.from, l.usage.to}
	slack := window.to.Sub(window.from) / 10
	exports := slices.DeleteFunc(slices.Clone(l.exports), func(e export) bool { return e.user != "" && e.user != user })
	if len(exports) == 0 {
		return spanned, &window
	}
	slices.SortFunc(exports, func(a, b export) int { return a.from.Compare(b.from) })
	spanned.from = later(window.from, exports[0].from)
	if spanned.from.Sub(window.from) > slack {
		return spanned, &period{window.from, earlier(spanned.from, window.to)}
	}
	var open time.Duration
	spanned.to = spanned.from
	for _, e := range exports {
		start := earlier(e.from, window.to)
		if open += max(0, start.Sub(spanned.to)); open > slack {
			return spanned, &period{spanned.to, start}
		}
		spanned.to = later(spanned.to, earlier(e.to, window.to))
	}
	if window.to.Sub(spanned.to) > slack {
		return spanned, &period{spanned.to, window.to}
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
