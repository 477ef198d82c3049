package watch_test

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestOneBadSecretSpoilsNoOther(t *testing.T) {
	sb := testkit.Start(t, fakedfns.Quirks{})
	store := watch.NewStore(sandbox.AWSConfig(sb.URL, "operator"), "lent/")
	const first = `{"version":1,"userId":"us-a","username":"ann","tokenId":"to-a","orgId":"or-a","baseUrl":"https://dfns.example","bearer":"hunter2","expiresAt":"2030-01-02T03:04:05Z"}`
	want.NoError(t, store.Put(t.Context(), watch.Lent{
		UserID: "us-a", Username: "ann", TokenID: "to-a", OrgID: "or-a", BaseURL: "https://dfns.example",
		Bearer: redact.New("hunter2"), ExpiresAt: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC),
	}))
	want.Equal(t, "format 1", sb.Secret("lent/us-a").Value("AWSCURRENT"), first)
	for name, value := range map[string]string{"lent/us-b": "hunter2", "lent/us-c": `{"version":2,"bearer":{}}`, "lent/us-d": first, "LENT/us-e": first} {
		sb.AddSecret(name, nil)
		sb.SetValue(name, value)
	}
	for range 2 {
		all, err := store.List(t.Context())
		want.NoError(t, err)
		want.Equal(t, "count", len(all), 4)
		want.NoError(t, all[0].Err)
		want.Equal(t, "the good one", fmt.Sprint(all[0].Username, all[0].TokenID, all[0].Bearer.Reveal(), all[0].ExpiresAt.Year()), "annto-ahunter22030")
		want.Error(t, all[1].Err, "does not hold a lent token")
		want.Error(t, all[2].Err, "upgrade")
		want.Error(t, all[3].Err, "another user's")
		want.Equal(t, "whose the bad one is", all[3].UserID+" "+all[3].SecretName, "us-d lent/us-d")
		sb.Fail("BatchGetSecretValue", sandbox.Fault{Status: http.StatusForbidden})
	}
	all, err := watch.NewStore(sandbox.AWSConfig(sb.URL, "operator"), "").List(t.Context())
	want.NoError(t, err)
	want.Equal(t, "with no prefix", len(all), 0)
}

func TestAnUnreadableSecretMayBeTheUsers(t *testing.T) {
	sb := testkit.Start(t, fakedfns.Quirks{})
	store := watch.NewStore(sandbox.AWSConfig(sb.URL, "operator"), "lent/")
	want.NoError(t, store.Put(t.Context(), watch.Lent{UserID: "us-a", Username: "ann", Bearer: redact.New("hunter2")}))
	_, err := store.Resolve(t.Context(), "bob")
	want.Equal(t, "bob is not watched", errors.Is(err, watch.ErrNotWatched), true)

	sb.SetValue("lent/us-a", "damaged")
	_, err = store.Resolve(t.Context(), "ann")
	want.Error(t, err, "us-a", "could not be read")
	want.Equal(t, "ann is not watched", errors.Is(err, watch.ErrNotWatched), false)
}
