package plan

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// Unowned returns the tokens that Dfns lists as active, and whose names tie them to no secret. They may be from a deleted
// secret, another stack or a person, so none may be archived. read is the secrets that were just read, and listed is all of them.
func Unowned(listing Listing, read []Secret, listed []managed.Secret) Listing {
	arns := map[string]string{}
	for _, secret := range listed {
		arns[secret.Name] = secret.ARN
	}
	for _, secret := range read { // a listing can still show an earlier secret of the same name
		arns[secret.Name] = secret.ARN
	}
	owners := map[string]bool{}
	for _, arn := range arns {
		owners[tokenname.Owner(arn)] = true
	}
	unowned := maps.Clone(listing)
	maps.DeleteFunc(unowned, func(_ string, token pat.Token) bool {
		name, ours := tokenname.Parse(token.Name)
		return !token.Active || ours && owners[name.Owner]
	})
	return unowned
}

// clockSlack is how far Dfns's clock may be from AWS's.
const clockSlack = time.Minute

// FromEarlierSecret returns the ids of the unowned tokens that may be from an earlier secret of this one's
// name: they are named after it, and are older. A secret that does not exist has only the name or ARN that was asked for.
func FromEarlierSecret(secret managed.Secret, prefix string, unowned Listing, now time.Time) (ids []string) {
	name := secret.Name
	if _, inARN, isARN := strings.Cut(name, ":secret:"); isARN {
		name = managed.WithoutSuffix(inARN)
	}
	for _, token := range unowned.OldestFirst() {
		parsed, ours := tokenname.Parse(token.Name)
		older := secret.Created.IsZero() || token.Created.Before(secret.Created.Add(clockSlack))
		if ours && older && !parsed.Expired(now) && tokenname.Labelled(token.Name, strings.TrimPrefix(name, prefix)) {
			ids = append(ids, token.ID)
		}
	}
	return ids
}

// OldestFirst returns the tokens in the order in which they were made.
func (l Listing) OldestFirst() []pat.Token { return slices.SortedFunc(maps.Values(l), oldestFirst) }
