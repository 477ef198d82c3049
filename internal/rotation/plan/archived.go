package plan

import (
	"slices"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// Dfns may show an archived token just as it shows a deactivated one, and refuse to archive either in the
// same words. So a revocation records how far it got, with the label managed.Archived on a version.

// AsListed is a stored token as a list would show it, if it were inactive.
func AsListed(token *dfnscreds.Secret) pat.Token {
	return pat.Token{ID: token.TokenID, Created: token.IssuedAt}
}

// archivedUpTo returns the version that has the label, or the zero Secret.
func (r ToRevoke) archivedUpTo() Secret {
	if i := slices.IndexFunc(r.versions, func(version Secret) bool { return version.Current.Has(managed.Archived) }); i >= 0 {
		return r.versions[i]
	}
	return Secret{}
}

// upTo returns a test for the version's token, and for those before it.
func (r ToRevoke) upTo(version Secret) func(pat.Token) bool {
	if version.Token == nil {
		return func(pat.Token) bool { return false }
	}
	previous, before := map[string]string{}, map[string]bool{}
	for _, other := range r.versions {
		if other.Token != nil {
			previous[other.Token.TokenID] = other.Token.PreviousTokenID
		}
	}
	for id := version.Token.TokenID; id != "" && !before[id]; id = previous[id] {
		before[id] = true
	}
	return func(token pat.Token) bool { return before[token.ID] || token.Created.Before(version.Token.IssuedAt) }
}

// Progress says where the label is, and where it goes once the tokens with these ids are archived: the
// newest version that leaves none of the living behind it.
func (r ToRevoke) Progress(archived []string, living []pat.Token) (from, to string) {
	newestFirst := slices.SortedStableFunc(slices.Values(r.versions), func(a, b Secret) int { return b.issued().Compare(a.issued()) })
	was := r.archivedUpTo()
	best := was
	for _, version := range newestFirst {
		if version.Token == nil || !slices.Contains(archived, version.Token.TokenID) || slices.ContainsFunc(living, r.upTo(version)) {
			continue
		}
		if best.Token == nil || !r.upTo(best)(AsListed(version.Token)) { // of two from one second, the one that came after
			best = version
		}
	}
	return was.Current.ID, best.Current.ID
}
