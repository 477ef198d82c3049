package admin_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestARoleThatAPATCannotUseGetsAWarning(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	developer := w.AddRole(fakedfns.Role{Name: "Developer", Operations: []string{"Wallets:Read", "Auth:Delegated:Login"}})
	var said strings.Builder
	secrets, err := admin.New(w.Env("PATROL_ALLOWED_PERMISSION_IDS="+developer+","+fakedfns.RoleReader), func(format string, args ...any) {
		fmt.Fprintf(&said, format+"\n", args...)
	})
	want.NoError(t, err)
	const warning = "holds Auth:Delegated:Login, which no personal access token can use"

	_, err = secrets.Add(t.Context(), "app", admin.Change{Role: &developer})
	want.NoError(t, err)
	want.Text(t, said.String(), warning, "Fix: keep a service account")

	set := func(change admin.Change) (requests int) {
		said.Reset()
		calls := w.Record(func() { _, err = secrets.Set(t.Context(), "app", change) })
		want.NoError(t, err)
		want.Equal(t, "open logins", w.OpenLogins(), 0)
		return calls.Count(sandbox.Dfns)
	}
	want.Equal(t, "by name: a login, both roles and a logout", set(admin.Change{Role: new("developer")}), 5)
	want.Text(t, said.String(), warning)
	want.Equal(t, "by id: a login, the role and a logout", set(admin.Change{Role: new(fakedfns.RoleReader)}), 4)
	want.Equal(t, "warns of Reader", strings.Contains(said.String(), "Warning"), false)
	want.Equal(t, "with the role left alone", set(admin.Change{Life: new("2h")}), 0)

	w.EditUser(fakedfns.UserID, func(user *fakedfns.User) { user.Roles = []string{fakedfns.RoleMinter} })
	set(admin.Change{Role: &developer})
	want.Text(t, said.String(), "Changed patrol/app", "was not checked")
}

func TestARoleThatCouldNotBeSeenIsNotChecked(t *testing.T) {
	for name, fault := range map[string]sandbox.Fault{
		"without its operations": {Status: 200, Gateway: true, Message: `{"name": "Reader"}`},
		"a gateway's 404":        {Status: 404, Gateway: true},
	} {
		w := testkit.Start(t, fakedfns.Quirks{})
		var said strings.Builder
		secrets, err := admin.New(w.Env(), func(format string, args ...any) { fmt.Fprintf(&said, format+"\n", args...) })
		want.NoError(t, err)
		w.Fail("GET /permissions/{id}", fault)
		_, err = secrets.Add(t.Context(), "app", admin.Change{Role: new(fakedfns.RoleReader)})
		want.NoError(t, err)
		want.Text(t, name+": "+said.String(), "was not checked")
	}
}
