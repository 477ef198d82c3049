package source

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// SavedLog gathers exports of the action log.
type SavedLog struct {
	// DateOrder, if set before Add, is the order of day and month in every file.
	DateOrder DateOrder

	tokens    []audit.Token
	usage     *audit.Usage
	rows      int
	exports   []export
	truncated bool
	usernames map[string]string // of the tokens' users, by id; empty until a row gives one
}

const maxExports = 100_000

// export is the rows under one header.
type export struct {
	period          // from its earliest row to its latest
	onlyUser string // set if it names only one, and so may have been filtered to them
}

type period struct{ from, to time.Time }

// NewSavedLog starts on what these tokens did in the window before now.
func NewSavedLog(tokens []audit.Token, window time.Duration, now time.Time) *SavedLog {
	usernames := map[string]string{}
	for _, token := range tokens {
		usernames[token.UserID] = ""
	}
	delete(usernames, "")
	return &SavedLog{tokens: tokens, usage: audit.NewUsage(tokens, now.Add(-window), now), usernames: usernames}
}

// NameUsers gives the inventory the names in the log that it lacks.
func (l *SavedLog) NameUsers(inv *audit.Inventory) {
	names := maps.Clone(l.usernames)
	maps.DeleteFunc(names, func(_, name string) bool { return name == "" })
	maps.Copy(names, inv.Usernames)
	inv.Usernames = names
}

// Add reads one file, which may hold several exports, each under its header.
func (l *SavedLog) Add(r io.Reader) error {
	body, truncated, err := openSaved(r, pat.MaxLog)
	if err != nil || truncated {
		l.truncated = l.truncated || truncated
		return err
	}
	dater := rowDater{order: l.DateOrder, each: l.addRow}
	if _, err = readLog(body, dater.add); err == nil && dater.waiting != nil {
		return errDateOrder
	}
	if errors.Is(err, errTruncated) {
		l.truncated, err = true, nil
	}
	return err
}

func (l *SavedLog) addRow(row logRow, at time.Time, lost time.Duration) error {
	if l.rows++; l.rows > maxLogRows {
		return errLongLog
	}
	// Either would match no token or path, and so make a write look unused.
	if cut := func(cell string) bool {
		return strings.HasSuffix(cell, "...") || strings.HasSuffix(cell, "…") || strings.HasPrefix(cell, "#")
	}; cut(row.CredID) || cut(row.Path) {
		return fmt.Errorf("credential %.60q or path %.80q was cut short or replaced: use the export as Dfns wrote it", row.CredID, row.Path)
	}
	if row.startsExport {
		if len(l.exports) == maxExports {
			return fmt.Errorf("it has more than the limit of %d joined exports: remove the repeated headers", maxExports)
		}
		l.exports = append(l.exports, export{period{at, at}, strings.Clone(text.Clip(row.UserID, 256))})
	}
	if name, wanted := l.usernames[row.UserID]; wanted && name == "" && row.username != "" {
		l.usernames[strings.Clone(row.UserID)] = strings.Clone(text.Clip(row.username, 256))
	}
	current := &l.exports[len(l.exports)-1]
	current.from, current.to = earlier(current.from, at), later(current.to, at)
	if current.onlyUser != row.UserID {
		current.onlyUser = ""
	}
	if !at.Add(lost).Before(l.usage.From) && !at.After(l.usage.To) {
		l.usage.Record(row.Action)
	}
	return nil
}

// Finish returns the usage, or nil if the log is not sound evidence, and the log's coverage. An export
// does not state its range, so unless the caller vouches that the exports are whole, their rows
// must leave no more than a tenth of the window open at either end, or between them all.
func (l *SavedLog) Finish(vouchedWhole bool) (*audit.Usage, audit.Coverage) {
	usage, detail := l.usage, text.Count(l.rows, "saved row")
	if l.truncated {
		return nil, coverageOf(audit.SourceActionLog, "", cutShort{audit.Failed, "the saved log was not used, because " + errTruncated.Error()})
	}
	if !vouchedWhole {
		window := period{usage.From, usage.To}
		spanned, gap := span(l.exports, window, "")
		if i := slices.IndexFunc(l.exports, func(e export) bool { return e.onlyUser != "" }); gap != nil && i >= 0 {
			usage.OnlyUser = l.exports[i].onlyUser
			spanned, gap = span(l.exports, window, usage.OnlyUser)
		}
		if gap != nil {
			return nil, coverageOf(audit.SourceActionLog, "", cutShort{audit.Skipped, fmt.Sprintf("%s, which do not cover %s to %s, so unused writes were not judged: "+
				"export that range, set --as-of, or pass --logs-complete if nothing happened then", detail, audit.Date(gap.from), audit.Date(gap.to))})
		}
		if usage.From, usage.To = spanned.from, spanned.to; usage.OnlyUser != "" {
			detail += " that cover one user, whose tokens alone were judged"
		}
	}
	coverage := coverageOf(audit.SourceActionLog, logDetail(detail+",", usage, l.tokens), nil)
	coverage.CutShort = usage.OnlyUser != "" && slices.ContainsFunc(l.tokens, func(t audit.Token) bool { return t.Active && t.UserID != usage.OnlyUser })
	return usage, coverage
}

// span returns how much of the window the exports cover for a user, or with "" for
// everyone. If that is too little, it returns the gap that made it so.
func span(exports []export, window period, user string) (spanned period, gap *period) {
	slack := window.to.Sub(window.from) / 10
	exports = slices.DeleteFunc(slices.Clone(exports), func(e export) bool { return e.onlyUser != "" && e.onlyUser != user })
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

func earlier(times ...time.Time) time.Time { return slices.MinFunc(times, time.Time.Compare) }
func later(times ...time.Time) time.Time   { return slices.MaxFunc(times, time.Time.Compare) }
