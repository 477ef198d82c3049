package plan

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// ToRevoke is the tokens that a revocation has to archive: those in the marked versions,
// and the secret's others from before their replacement. Any token can rename
// another, so an id in a version counts whatever the token is now called.
type ToRevoke struct {
	// Newer adds the secret's listed tokens from after that too. The list must then be from before the run minted its own.
	Newer bool
	// Unreplaced means that a marked version is still current, so that no version is a replacement.
	Unreplaced bool

	arn      string
	versions []Secret
	covered  []Secret // the versions that the mark covers
	before   time.Time
}

// NewToRevoke works out what a secret's mark covers. versions is the secret holding
// each of its versions, which have their labels as one listing showed them.
func NewToRevoke(arn string, versions []Secret) ToRevoke {
	r := ToRevoke{arn: arn, versions: versions}
	marked := slices.DeleteFunc(slices.Clone(versions), func(version Secret) bool { return !version.Revoked() })
	markedOrNext := map[string]bool{}
	var upToMark []func(pat.Token) bool
	for _, version := range marked {
		markedOrNext[version.Current.ID], upToMark = true, append(upToMark, r.upTo(version))
		for turn := range versions {
			markedOrNext[SuccessorID(arn, version.Current.ID, turn)] = true
		}
		r.Unreplaced = r.Unreplaced || version.Current.Has(managed.Current)
	}
	for _, version := range versions {
		if markedOrNext[version.Current.ID] && version.issued().After(r.before) {
			r.before = version.issued()
		}
	}
	for _, version := range versions {
		// Times are in whole seconds, so the chain of previous tokens settles a tie.
		precedes := version.Token != nil && slices.ContainsFunc(upToMark, func(upTo func(pat.Token) bool) bool { return upTo(AsListed(version.Token)) })
		if r.Unreplaced || version.Revoked() || precedes || version.issued().Before(r.before) {
			r.covered = append(r.covered, version)
		}
	}
	return r
}

// Versions returns those that it was made from.
func (r ToRevoke) Versions() []Secret { return r.versions }

// Newest returns the id of the marked version, or of one whose token is newer. It is "" if there is none.
func (r ToRevoke) Newest() string {
	var newest Secret
	for _, version := range r.versions {
		newer, tied := version.issued().After(newest.issued()), version.issued().Equal(newest.issued())
		if (version.Token != nil || version.Revoked()) && (newer || tied && version.Revoked()) {
			newest = version
		}
	}
	return newest.Current.ID
}

// issued is when the version's token was made or, if it has none, the version.
func (s Secret) issued() time.Time {
	if s.Token != nil {
		return s.Token.IssuedAt
	}
	return s.Current.Created
}

// Holds reports whether a version that the mark covers holds this token. It takes no account of Newer.
func (r ToRevoke) Holds(tokenID string) bool {
	return slices.ContainsFunc(r.covered, func(version Secret) bool { return version.Token != nil && version.Token.TokenID == tokenID })
}

// exposed returns the ids that the versions name.
func exposed(versions []Secret) map[string]bool {
	ids := map[string]bool{}
	for _, version := range versions {
		if version.Token != nil {
			ids[version.Token.TokenID], ids[version.Token.PreviousTokenID] = true, true
		} else if !errors.Is(version.valueErr, dfnscreds.ErrForeign) { // damaged, or in a newer format
			for quoted := range strings.SplitSeq(version.Current.Value.Reveal(), `"`) {
				ids[quoted] = true
			}
		}
	}
	return ids
}

// Target is a token to archive.
type Target struct {
	pat.Token
	Stored *dfnscreds.Secret // nil if no version holds it
	// Rank orders the archives: tokens that may move funds, then those that Dfns's list does not show, then the rest.
	Rank int
}

// Targets returns the tokens to archive, oldest first: those in Dfns's list, and the stored ones that it does not show.
// Expired tokens are left out. Deactivated ones count, since they can be switched back on, unless a revocation has archived them before.
func (r ToRevoke) Targets(listing Listing, now time.Time) (targets []Target) {
	owner, named, archived := tokenname.Owner(r.arn), exposed(r.covered), r.upTo(r.archivedUpTo())
	if r.Newer {
		named = exposed(r.versions)
	}
	stored := map[string]*dfnscreds.Secret{}
	for _, version := range r.versions {
		if version.Token != nil {
			stored[version.Token.TokenID] = version.Token
		}
	}
	for id, token := range listing {
		name, ours := tokenname.Parse(token.Name)
		owned := ours && name.Owner == owner && !name.Expired(now) && (r.Newer || token.Created.Before(r.before))
		exposed := named[id] && (stored[id] == nil || !stored[id].Expired(now))
		if (owned || exposed) && (token.Active || !archived(token)) {
			targets = append(targets, Target{token, stored[id], map[bool]int{true: 0, false: 2}[MayMoveFunds(token)]})
		}
	}
	for id, token := range stored {
		// A newer token that is not listed was minted after the list, by an overlapping run.
		if _, listed := listing[id]; !listed && r.Holds(id) && !token.Expired(now) && !archived(AsListed(token)) {
			targets = append(targets, Target{AsListed(token), token, 1})
		}
	}
	slices.SortFunc(targets, func(a, b Target) int { return oldestFirst(a.Token, b.Token) })
	return targets
}

func oldestFirst(a, b pat.Token) int {
	return cmp.Or(a.Created.Compare(b.Created), strings.Compare(a.ID, b.ID))
}
