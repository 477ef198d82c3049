package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/pat"
)

// Usage is where the inventory's tokens have written, by the action log. Its
// size follows the number of tokens, and not of rows.
type Usage struct {
	from, to time.Time
	// onlyUser is set when a saved log names one user, and so may have been filtered to them.
	onlyUser string

	mu    sync.Mutex
	creds map[string]*credUsage
	// murky has each token's user, and whether a row of theirs names no credential.
	murky map[string]bool
}

type credUsage struct {
	seen, murky bool   // murky: a row of its has no path
	user        string // as the log has it
	routes      []*route
}

func newUsage(inv *Inventory, from, to time.Time) *Usage {
	u := &Usage{from: from, to: to, creds: map[string]*credUsage{}, murky: map[string]bool{}}
	for t := range inv.allTokens {
		u.creds[strings.ToLower(t.CredID)], u.murky[strings.ToLower(t.UserID)] = &credUsage{}, false
	}
	return u
}

func (u *Usage) add(row logRow) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if row.credID == "" {
		user := strings.ToLower(row.userID)
		if _, matters := u.murky[user]; matters && user != "" {
			u.murky[user] = true
		}
		return nil
	}
	c := u.creds[strings.ToLower(row.credID)]
	if c == nil {
		return nil
	}
	if !c.seen {
		c.seen, c.user = true, strings.Clone(row.userID)
	}
	c.murky = c.murky || !strings.HasPrefix(row.path, "/")
	if r := routeFor(row.path); r != nil && !slices.Contains(c.routes, r) {
		c.routes = append(c.routes, r)
	}
	return nil
}

// speaksFor reports whether the log's silence about a token would mean anything.
// The log names credentials as cr-…, and older tokens list theirs in another form.
func (u *Usage) speaksFor(t *token) bool {
	if u == nil || t.CredID == "" {
		return false
	}
	c := u.creds[strings.ToLower(t.CredID)]
	covered := u.onlyUser == "" || strings.EqualFold(u.onlyUser, cmp.Or(c.user, t.UserID))
	return covered && (c.seen || strings.HasPrefix(t.CredID, "cr-")) && !c.murky && !u.murky[strings.ToLower(t.UserID)]
}

// neverUsed is false for an operation whose paths are not known.
func (u *Usage) neverUsed(t *token, op *operation) bool {
	used := u.creds[strings.ToLower(t.CredID)].routes
	return routesOf[op.key] != nil && !slices.ContainsFunc(routesOf[op.key], func(r *route) bool { return slices.Contains(used, r) })
}

// fetch reads the whole window from Dfns, a week at a time, and returns the number of rows.
func (u *Usage) fetch(ctx context.Context, session *pat.Session) (int, error) {
	const week = 7 * day
	var total atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4)
	for from := u.from; from.Before(u.to) && ctx.Err() == nil; from = from.Add(week) {
		group.Go(func() error { return u.fetchRange(ctx, session, from, min(week, u.to.Sub(from)), &total) })
	}
	cut := ctx.Err()
	err := group.Wait()
	return int(total.Load()), cmp.Or(err, cut)
}

// fetchRange halves its range until Dfns stops truncating. Reading a row twice does no harm.
func (u *Usage) fetchRange(ctx context.Context, session *pat.Session, from time.Time, length time.Duration, total *atomic.Int64) error {
	var rows int
	var trailer bool
	truncated, err := session.ActionLog(ctx, from, from.Add(length), func(body io.Reader) (err error) {
		rows, err = readLog(body, u.add)
		if trailer = errors.Is(err, errTruncated); trailer || errors.Is(err, errLongLog) {
			return nil
		}
		return err
	})
	switch {
	case err != nil:
		return err
	case !truncated && !trailer && total.Add(int64(rows)) >= maxLogRows:
		return errLongLog
	case !truncated && !trailer:
		return nil
	case length <= time.Second:
		return fmt.Errorf("the log is truncated even for the one second at %s", from.Format(time.RFC3339))
	}
	half := (length / 2).Truncate(time.Millisecond)
	if err := u.fetchRange(ctx, session, from, half, total); err != nil {
		return err
	}
	return u.fetchRange(ctx, session, from.Add(half), length-half, total)
}
