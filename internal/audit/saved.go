package audit

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/transform"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

var errNotUnicode = errors.New("it is in a legacy code page: save it as UTF-8 or UTF-16")

// AddSaved adds the tokens in a saved reply of /auth/pats or /auth/service-accounts.
func (inv *Inventory) AddSaved(r io.Reader) error {
	list, err := pat.ReadListing(transform.NewReader(text.Decode(pat.Limit(r, pat.MaxList)), encoding.UTF8Validator))
	if errors.Is(err, encoding.ErrInvalidUTF8) {
		return errNotUnicode
	} else if err != nil {
		return err
	}
	inv.Tokens = append(inv.Tokens, list.Tokens...)
	inv.ServiceAccounts = append(inv.ServiceAccounts, list.ServiceAccounts...)
	if len(inv.Tokens)+len(inv.ServiceAccounts) > pat.MaxTokens {
		return fmt.Errorf("with the files before it, %w of %d tokens", pat.ErrTooLarge, pat.MaxTokens)
	}

	offline := func(source, detail string) Coverage { return Coverage{source, Skipped, "offline: " + detail} }
	inv.Coverage = []Coverage{
		{SourcePATs, Read, text.Count(len(inv.Tokens), "token") + " in saved replies"},
		offline(SourceServiceAccounts, "add a saved reply of GET /auth/service-accounts to --from"),
		offline(SourceRoles, "only the operations in the files are known"),
		offline(SourceSecrets, withoutSecrets),
		offline(SourceActionLog, "pass --logs to look for unused writes"),
		offline(SourceUsers, "other users may have personal tokens that are not in these files"),
	}
	if inv.ServiceAccounts != nil {
		inv.cover(Coverage{SourceServiceAccounts, Read, text.Count(len(inv.ServiceAccounts), "account") + " in saved replies"})
		if inv.Tokens == nil {
			inv.cover(offline(SourcePATs, "add a saved reply of GET /auth/pats to --from"))
		}
	}
	return nil
}

// cover replaces what the coverage says of a source.
func (inv *Inventory) cover(c Coverage) {
	inv.Coverage[slices.IndexFunc(inv.Coverage, func(old Coverage) bool { return old.Source == c.Source })] = c
}

// AddSavedLog reads an exported action log, after the tokens. An export does
// not state its range, so unless the caller vouches that it is whole, its rows
// must reach to within a tenth of the window from each end.
func (inv *Inventory) AddSavedLog(r io.Reader, window time.Duration, now time.Time, whole bool) error {
	u := newUsage(inv, now.Add(-window), now)
	var first, last time.Time
	var user string
	severalUsers := false
	rows, err := readLog(pat.Limit(r, pat.MaxLog), func(row logRow) error {
		at, err := clock.Parse(row.date)
		if err != nil {
			return fmt.Errorf("%w: use the export as Dfns wrote it, or format that column as yyyy-mm-dd hh:mm:ss", err)
		}
		if first.IsZero() {
			first, last, user = at, at, row.userID
		}
		first, last = earlier(first, at), later(last, at)
		severalUsers = severalUsers || row.userID != user
		if at.Before(u.from) || at.After(u.to) {
			return nil
		}
		return u.add(row)
	})
	if errors.Is(err, errTruncated) {
		inv.cover(Coverage{SourceActionLog, Failed, "the saved log was not used, because " + err.Error()})
		return nil
	} else if err != nil {
		return err
	}

	detail := text.Count(rows, "saved row")
	if rows > 0 {
		detail += fmt.Sprintf(", from %s to %s", date(first), date(last))
	}
	if !whole {
		if rows == 0 || first.Sub(u.from) > window/10 || u.to.Sub(last) > window/10 {
			inv.cover(Coverage{SourceActionLog, Read, fmt.Sprintf("%s; unused writes were not judged, because the rows do not span %s to %s: "+
				"export that range, set --as-of, or pass --logs-complete if the export covers it", detail, date(u.from), date(u.to))})
			return nil
		}
		u.from, u.to = later(u.from, first), earlier(u.to, last)
		if !severalUsers {
			u.onlyUser = user
			detail += ", all by one user, so only that user's tokens were judged"
		}
	}
	inv.Usage = u
	inv.cover(Coverage{SourceActionLog, Read, detail + inv.unmatchable()})
	return nil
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
