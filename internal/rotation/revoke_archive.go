package rotation

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// target is a token that a revocation has to archive.
type target struct {
	plan.Target
	of    *revocation
	tried bool
	err   error
}

// findTargets reads all of the secret's versions, and adds the tokens that its mark covers. If it cannot read them, it notes the doubt.
// keep is the id of a token that the run has just stored, if any.
func (r revoker) findTargets(v *revocation, listing plan.Listing, keep string) {
	var versions []plan.Secret
	var err error
	if v.secret.Deleted {
		v.doubts = append(v.doubts, errors.New("a renamed token cannot be traced while the secret is deleted"))
	} else if v.secret.ARN != "" {
		versions, err = r.reader.versions(r.times.cleanup, v.secret, v.toRevoke.Versions())
	}
	if err != nil {
		v.doubts = append(v.doubts, fmt.Errorf("a renamed token may still be live, since not every version could be read: %w", err))
	}
	// The name of a secret that is gone may be its ARN.
	v.toRevoke = plan.NewToRevoke(cmp.Or(v.secret.ARN, v.secret.Name), versions)
	v.toRevoke.Newer = v.demand.Urgent
	for _, found := range v.toRevoke.Targets(listing, r.dfns.Now()) {
		if found.ID != keep && !slices.ContainsFunc(v.targets, func(t *target) bool { return t.ID == found.ID }) {
			v.targets = append(v.targets, &target{Target: found, of: v})
		}
	}
}

// replaceAndArchive gives a secret its new token first, so that its consumers see
// no gap, only if that leaves the requests for every archive of the run.
func (r revoker) replaceAndArchive(revocations []*revocation, listing plan.Listing) {
	mints := plan.MintsFirst(r.dfns.Budget.Room(), len(untried(revocations)))
	var early, late []*revocation
	for _, v := range revocations {
		if r.replacer.planner.decide(v.secret, plan.Revocation(true)).Action != plan.Replace {
			early = append(early, v)
		} else if mints--; mints >= 0 {
			early = append(early, v)
		} else {
			late = append(late, v)
		}
	}
	for _, group := range [][]*revocation{early, late} {
		Each(len(group), func(i int) { r.replace(group[i], listing) })
		r.archive(untried(revocations))
	}
}

// untried returns the targets that are yet to be tried, the most dangerous first.
func untried(revocations []*revocation) (targets []*target) {
	for _, v := range revocations {
		targets = append(targets, slices.DeleteFunc(slices.Clone(v.targets), func(t *target) bool { return t.tried })...)
	}
	slices.SortStableFunc(targets, func(a, b *target) int { return cmp.Compare(a.Rank, b.Rank) })
	return targets
}

// archive tries each target in its turn, and records a secret's progress as soon as all of its own have had theirs.
func (r revoker) archive(targets []*target) {
	for len(targets) > 0 {
		// No more start than can finish. The others would take their requests, and progress cannot be recorded past a gap.
		batch := targets[:min(len(targets), max(1, r.dfns.Budget.Room()/plan.ArchiveCost))]
		if next := slices.IndexFunc(batch, func(t *target) bool { return t.Rank != batch[0].Rank }); next > 0 {
			batch = batch[:next]
		}
		targets = targets[len(batch):]
		Each(len(batch), func(i int) {
			batch[i].err = r.login.archive(r.times.cleanup, batch[i].ID, batch[i].Stored, plan.Revoked)
		})
		var done []*revocation
		for _, t := range batch {
			if t.tried = true; t.of.doubts == nil && !slices.ContainsFunc(t.of.targets, func(t *target) bool { return !t.tried }) {
				done = append(done, t.of)
			}
		}
		Each(len(done), func(i int) { r.recordProgress(done[i]) })
	}
}

func (r revoker) recordProgress(v *revocation) {
	var archived []string
	var living []pat.Token
	for _, t := range v.targets {
		if t.err == nil {
			archived = append(archived, t.ID)
		} else {
			living = append(living, t.Token)
		}
	}
	if kept := cmp.Or(v.result.token, v.secret.Token); kept != nil && !slices.Contains(archived, kept.TokenID) {
		living = append(living, plan.AsListed(kept))
	}
	if from, to := v.toRevoke.Progress(archived, living); to != from {
		// Without the label the next attempt only does more.
		if err := r.store.MoveLabel(r.times.cleanup, v.secret.ARN, managed.Archived, from, to); err != nil {
			r.runLog.labelNotMoved(v.secret.Name, err)
		}
	}
}
