package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

// margin is read on both sides of a period, for the token that it starts with and for what ended its last gap.
const margin = 25 * time.Hour

// wanted picks the Rotation and Checked lines, the archives of a revocation, and the runs that failed.
var wanted = append([]string{"outcome", Checked, "revoked", notKnownArchived, "errorMessage", tickDropped}, lambdaFailures...)

// Query says which history to read. No names means every secret.
type Query struct {
	Names        []string
	Since, Until time.Time
	// Progress hears the percentage of the log that has been read.
	Progress func(percent int)
}

// Read returns the history of a period. Only the log is needed: whatever else cannot be read becomes a note.
func Read(ctx context.Context, env settings.Env, q Query) (*History, error) {
	now := env.Clock.Now().UTC()
	log, store := Open(env.AWS, env.RotateLogGroup), managed.NewStore(env.AWS, env.SecretPrefix)
	h := &History{Header: Header{Since: q.Since.UTC(), Until: clock.Earliest(q.Until.UTC(), now), LogGroup: env.RotateLogGroup}}
	lines := newLogIndex(q.Names, env.SecretPrefix)
	from, to := h.Since.Add(-margin), clock.Earliest(h.Until.Add(margin), now)
	if err := log.read(ctx, wanted, from, to, lines.add, q.Progress); err != nil {
		return nil, err
	}

	listed, listErr := store.List(ctx)
	if h.unlisted = listErr != nil; h.unlisted {
		h.Notes = append(h.Notes, "A secret that has no line is missing here, since secretsmanager:ListSecrets failed: "+listErr.Error())
	}
	present := map[string]managed.Secret{}
	for _, secret := range listed {
		present[secret.Name] = secret
		if secret.Life() <= margin || secret.PrimaryRegion != "" || !lines.wants(secret.Name) {
			continue
		}
		// Its first token can be older than the margin, and so can that token's archive, which names no secret.
		own := func(page []Line) {
			lines.add(slices.DeleteFunc(page, func(line Line) bool {
				return line.Secret != secret.Name && line.Msg != Archived && line.Msg != cleanupFailed
			}))
		}
		if err := log.read(ctx, []string{secret.Name, "revoked"}, h.Since.Add(-secret.Life()), from.Add(-time.Millisecond), own, func(int) {}); err != nil {
			return nil, err
		}
	}
	lines.settle()
	h.OrgID = cmp.Or(strings.Join(slices.Sorted(maps.Keys(lines.orgs)), ", "), env.User.OrgID, "unknown")
	h.noteReach(log.Reach(ctx, now))

	revocations := lines.revocations()
	h.Unplaced = h.within(append(lines.failedRuns(), revocations[""]...))
	h.Summary.count(h.Unplaced)
	names := slices.Concat(slices.Collect(maps.Keys(present)), slices.Collect(maps.Keys(lines.bySecret)), lines.checks.secrets())
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		secret, isListed := present[name]
		deleted := false
		if !lines.wants(name) {
			continue
		} else if !isListed {
			secret, deleted = h.lookUp(ctx, store, env.SecretPrefix, name)
		}
		current := secret.Labels[managed.Current]
		b := bounds{
			since: h.Since, until: h.Until, read: to, created: secret.Created, versions: versionsOf(ctx, store, secret),
			marked: to.Equal(now) && current != "" && (current == secret.Labels[managed.Revoked] || current == secret.Labels[managed.Revoking]),
		}
		// A replica's history is in its primary's region.
		if b = b.whileItExisted(lines.bySecret[name].entries(), lines.checks.of(name), deleted); secret.PrimaryRegion != "" || b.firstMade.After(h.Until) {
			continue
		}
		h.add(name, isListed, deleted, func() []Event { return h.within(append(lines.eventsOf(name, b), revocations[name]...)) })
	}
	h.noteUnchecked(lines.checks)
	return h, h.checkNames(q.Names, env.SecretPrefix)
}

// lookUp asks for a secret that the list lacks. A list can lag, so only this shows that a secret is deleted.
// It returns no secret if the secret is deleted, or if it could not tell.
func (h *History) lookUp(ctx context.Context, store *managed.Store, prefix, name string) (_ managed.Secret, deleted bool) {
	if managed.FullName(prefix, name) != name {
		h.Notes = append(h.Notes, fmt.Sprintf("Whether %s still exists is not known, since it is outside PATROL_SECRET_PREFIX (%q).", name, prefix))
		return managed.Secret{}, false
	}
	switch secret, err := store.Describe(ctx, name); {
	case secret.Deleted || errors.Is(err, managed.ErrNoSecret):
		return managed.Secret{}, true
	case err == nil:
		return secret, false
	case !h.unlisted: // which has a note of its own
		h.Notes = append(h.Notes, fmt.Sprintf("Whether %s still exists is not known, since secretsmanager:DescribeSecret failed: %v", name, err))
	}
	return managed.Secret{}, false
}

// versionsOf asks Secrets Manager at most once, and reads no value.
func versionsOf(ctx context.Context, store *managed.Store, secret managed.Secret) func() ([]managed.Version, bool) {
	return sync.OnceValues(func() ([]managed.Version, bool) {
		if secret.ARN == "" {
			return nil, false
		}
		versions, err := store.History(ctx, secret.ARN)
		return versions, err == nil
	})
}

// noteUnchecked says what cannot show in a part of the period from before the function wrote Checked lines.
func (h *History) noteUnchecked(checks *checkLog) {
	first := h.Until
	if len(checks.runs) > 0 {
		first = clock.Earliest(first, checks.runs[0].at)
	}
	if first.Sub(later(h.Since, h.LogStart)) > twoTicks {
		h.Notes = append(h.Notes, fmt.Sprintf("Before %s, no scheduled run logged which secrets it saw. A secret that was deleted and restored in that time, "+
			"or a token that was switched off and then replaced when it fell due, may not show.", text.Minute(first)))
	}
}

func (h *History) noteReach(reach Reach, err error) {
	switch h.LogStart = reach.Start.Truncate(time.Second); {
	case err != nil:
		h.Notes = append(h.Notes, "How far back the log reaches is not known: "+err.Error())
	case reach.Start.After(h.Since):
		h.Notes = append(h.Notes, fmt.Sprintf("The log does not reach back before %s, because %s.", text.Minute(reach.Start), reach.Why))
	}
}

// checkNames names what was asked for and is in neither the log nor Secrets Manager.
func (h *History) checkNames(names []string, prefix string) error {
	var errs []error
	for _, name := range names {
		if !slices.ContainsFunc(h.Secrets, func(s Secret) bool { return slices.Contains(spellings(name, prefix), s.Name) }) {
			errs = append(errs, fmt.Errorf("no secret %q was found for this period: check the name with `patrol status`, or go back further with --since", managed.FullName(prefix, name)))
		}
	}
	return errors.Join(errs...)
}

// spellings is the names that a typed one may mean. People write an ARN with its suffix and without.
func spellings(typed, prefix string) []string {
	if _, name, isARN := strings.Cut(strings.TrimSpace(typed), ":secret:"); isARN {
		return []string{name, managed.WithoutSuffix(name)}
	}
	return []string{managed.FullName(prefix, typed)}
}
