package released_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

type traced struct {
	Match, State string
	Token        struct {
		TokenID, CredID, UserID         string
		Secrets                         []string
		Roles                           []struct{ PermissionID string }
		IssuedAt, ExpiresAt, ArchivedAt time.Time
	}
}

// trace returns the JSON for an id or a bearer. Its exit status is 1 whenever something could not be seen.
func trace(t *testing.T, world *testkit.World, query string) []byte {
	t.Helper()
	command := cli{world}.command(t, "trace --format json")
	command.Stdin = strings.NewReader(query)
	output, _ := command.Output()
	return output
}

// firstToken returns the first token that a secret of v3/logged.json held.
func firstToken(t *testing.T, name string) dfnscreds.Secret {
	t.Helper()
	for _, secret := range decode[snapshot](t, sample(t, "v3/logged.json")).Secrets {
		if secret.Name == name {
			token, err := dfnscreds.Parse(*secret.Versions[0].Value)
			want.NoError(t, err)
			return token
		}
	}
	t.Fatalf("the sample has no secret %s", name)
	return dfnscreds.Secret{}
}

// The sandbox has neither the secrets nor their tokens, so all that trace knows is from the log.
func TestTraceOfAStoredLog(t *testing.T) {
	t.Parallel()
	world := testkit.Start(t, fakedfns.Quirks{})
	addStoredLog(t, world, unedited)
	catchUp(world)

	expired, revoked, notArchived := firstToken(t, "patrol/steady"), firstToken(t, "patrol/leaked"), firstToken(t, "patrol/foreign")
	for _, test := range []struct {
		name, query, secret, state string
		token                      dfnscreds.Secret
	}{
		{"by id", expired.TokenID, "patrol/steady", "expired", expired},
		{"by credential", expired.CredID, "patrol/steady", "expired", expired},
		{"by bearer", revoked.AuthToken.Reveal(), "patrol/leaked", "archived", revoked},
		// The log has an archive of this one too, but an error of the same run has its id.
		{"not archived", notArchived.TokenID, "patrol/foreign", "expired", notArchived},
	} {
		t.Run(test.name, func(t *testing.T) {
			today, stored := decode[traced](t, trace(t, world, test.query)), test.token
			want.Equal(t, "match and state", []string{today.Match, today.State}, []string{"exact", test.state})
			want.Equal(t, "ids", []string{today.Token.TokenID, today.Token.CredID, today.Token.UserID}, []string{stored.TokenID, stored.CredID, stored.UserID})
			want.Equal(t, "secrets", today.Token.Secrets, []string{test.secret})
			want.Equal(t, "roles", today.Token.Roles, []struct{ PermissionID string }{{stored.PermissionID}})
			want.Equal(t, "life", []time.Time{today.Token.IssuedAt, today.Token.ExpiresAt}, []time.Time{stored.IssuedAt, stored.ExpiresAt})
			archivedAlive := !today.Token.ArchivedAt.IsZero() && today.Token.ArchivedAt.Before(stored.ExpiresAt)
			want.Equal(t, "archived before it expired", archivedAlive, test.state == "archived")
		})
	}
}

func TestTraceFields(t *testing.T) {
	t.Parallel()
	world := testkit.Start(t, fakedfns.Quirks{})
	catchUp(world)
	world.Manage("patrol/app")
	tick(t, world)
	stored := world.Stored("patrol/app")
	world.AddActions(fakedfns.Action{At: world.Clock.Now(), UserID: stored.UserID, CredID: stored.CredID, Path: "/wallets"})
	account := world.AddUser(fakedfns.User{Username: "bot", ServiceAccount: true, Roles: []string{fakedfns.RoleReader}})
	switchedOff := world.AddToken(fakedfns.Token{Name: "bot", UserID: account, Role: fakedfns.RoleReader, Inactive: true})

	var fields []string
	for query, match := range map[string]string{stored.TokenID: "exact", switchedOff.ID: "exact", "to-aaaaa-bbbbb-cccccccccccccccc": "none"} {
		output := trace(t, world, query)
		want.Equal(t, "match of "+query, decode[traced](t, output).Match, match)
		fields = slices.Concat(fields, fieldsOf(t, output))
	}
	wantKept(t, "*/trace-fields.txt", fields)
}
