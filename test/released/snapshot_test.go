package released_test

import (
	"cmp"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
)

// snapshot is Secrets Manager and Dfns as the release left them.
type snapshot struct {
	Now     time.Time
	URL     string // of the sandbox that it ran against
	Secrets []fakeaws.Secret
	Tokens  []fakedfns.Token
	Roles   []fakedfns.Role
	Users   []fakedfns.User
	Actions []fakedfns.Action
	Wallets []fakedfns.ListedWallet
	Quirks  fakedfns.Quirks
}

// restore starts a sandbox that holds a snapshot, and returns the snapshot with that sandbox's tokens.
//
// A sandbox picks its own address, token ids, credential ids and bearers, so
// those are swapped in the stored values. Every other byte is the release's.
// patrol never changes another user's token, so such a token can keep its ids.
func restore(t *testing.T, name string) (*testkit.World, snapshot) {
	t.Helper()
	saved := decode[snapshot](t, sample(t, name))
	world := testkit.Start(t, saved.Quirks)
	world.Clock.Advance(saved.Now.Sub(world.Clock.Now()))
	for _, role := range saved.Roles {
		world.AddRole(role)
	}
	for _, user := range saved.Users {
		world.EditUser(world.AddUser(user), func(added *fakedfns.User) { added.ID = user.ID })
	}
	world.AddActions(saved.Actions...)
	for _, wallet := range saved.Wallets {
		world.AddWallet(wallet)
	}

	swaps := []string{saved.URL, world.URL}
	for i, token := range saved.Tokens {
		added := world.AddToken(token)
		if token.UserID != fakedfns.UserID {
			added = keepIDs(world, added, token)
		}
		swaps = append(swaps, token.ID, added.ID, token.CredID, added.CredID)
		if token.Bearer != "" {
			swaps = append(swaps, token.Bearer, added.Bearer)
		}
		saved.Tokens[i] = added
	}
	swap := strings.NewReplacer(swaps...)
	for _, secret := range saved.Secrets {
		for _, version := range secret.Versions {
			*version.Value = swap.Replace(*version.Value)
		}
		world.AddSecret(secret.Name, secret.Tags)
		world.EditSecret(secret.Name, func(added *fakeaws.Secret) {
			added.ARN, added.Versions, added.Labels = secret.ARN, secret.Versions, secret.Labels
			added.Created = cmp.Or(secret.Created, added.Created)
		})
	}
	return world, saved
}

// keepIDs lists a token under its sampled ids. The sandbox can then no longer archive or edit it by them.
func keepIDs(world *testkit.World, added, sampled fakedfns.Token) fakedfns.Token {
	world.EditToken(added.ID, func(token *fakedfns.Token) {
		token.ID, token.CredID = sampled.ID, sampled.CredID
		added = *token
	})
	return added
}

// catchUp moves a sandbox's clock to the system's, which the CLI reads.
func catchUp(world *testkit.World) { world.Clock.Advance(time.Since(world.Clock.Now())) }
