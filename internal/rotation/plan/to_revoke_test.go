package plan_test

import (
	"slices"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestWhichRenamedTokensAreRevoked(t *testing.T) {
	holding := func(versionID, id, previous string, age time.Duration, labels ...string) plan.Secret {
		return plan.Secret{
			Secret:  managed.Secret{Labels: map[string]string{managed.Revoking: "marked"}},
			Current: managed.Version{ID: versionID, Labels: labels},
			Token:   &dfnscreds.Secret{TokenID: id, PreviousTokenID: previous, IssuedAt: noon.Add(-age), ExpiresAt: noon.Add(time.Hour - age)},
		}
	}
	unparsed := func(value string) plan.Secret { return plan.Secret{}.Holding(versionAged(time.Hour, value)) }
	marked := holding("marked", "to-marked", "", 10*time.Minute)
	replacement := holding(plan.SuccessorID(appARN, "marked", 1), "to-new", "to-marked", 5*time.Minute)
	for name, c := range map[string]struct {
		history        []plan.Secret
		later, revoked bool
	}{
		"in no version":                 {nil, true, false},
		"in an older version":           {[]plan.Secret{holding("v", "to-it", "", 20*time.Minute)}, false, true},
		"named only as the one before":  {[]plan.Secret{holding("v", "to-next", "to-it", 20*time.Minute)}, false, true},
		"expired by its own version":    {[]plan.Secret{holding("v", "to-it", "", 2*time.Hour), holding("w", "to-next", "to-it", 20*time.Minute)}, true, false},
		"in a newer format":             {[]plan.Secret{unparsed(`{"version": 2, "id": "to-it"}`)}, false, true},
		"in a damaged value":            {[]plan.Secret{unparsed(`{"version": 1, "tokenId": "to-it", "authToken": ""}`)}, false, true},
		"in somebody's own data":        {[]plan.Secret{unparsed(`{"note": "to-it"}`)}, true, false},
		"before the replacement":        {[]plan.Secret{holding("v", "to-it", "", 7*time.Minute), replacement}, false, true},
		"after the replacement":         {[]plan.Secret{holding("v", "to-it", "", time.Minute), replacement}, false, false},
		"after it, for revoke itself":   {[]plan.Secret{holding("v", "to-it", "", time.Minute), replacement}, true, true},
		"newer, and the marked is back": {[]plan.Secret{holding("v", "to-it", "", time.Minute), holding("marked", "to-marked", "", 10*time.Minute, managed.Current)}, false, true},
	} {
		toRevoke := plan.NewToRevoke(appARN, append(c.history, marked))
		toRevoke.Newer = c.later
		targets := toRevoke.Targets(plan.NewListing([]pat.Token{{ID: "to-it", Name: "mine", Active: true}}), noon)
		want.Equal(t, name, slices.ContainsFunc(targets, func(target plan.Target) bool { return target.ID == "to-it" }), c.revoked)
	}
}

func TestWhichTokensAreFromAnEarlierSecret(t *testing.T) {
	secret := managed.Secret{ARN: appARN, Name: "patrol/app", ShortName: "app", Created: noon.Add(-10 * time.Minute)}
	earlier := listedToken("to-it", otherARN, 20*time.Minute, time.Hour)
	for name, c := range map[string]struct {
		token   pat.Token
		present managed.Secret
		earlier bool
	}{
		"no present secret's":            {earlier, secret, true},
		"its secret is still listed":     {earlier, managed.Secret{ARN: otherARN, Name: secret.Name}, true},
		"another present secret's":       {earlier, managed.Secret{ARN: otherARN, Name: "patrol/App"}, false},
		"the secret's own":               {listedToken("to-it", appARN, 20*time.Minute, time.Hour), secret, false},
		"younger than the secret":        {listedToken("to-it", otherARN, time.Minute, time.Hour), secret, false},
		"expired":                        {listedToken("to-it", otherARN, 2*time.Hour, time.Hour), secret, false},
		"inactive, and perhaps archived": {pat.Token{Name: earlier.Name}, secret, false},
		"with a longer label":            {pat.Token{Name: "patrol-apple" + earlier.Name[len("patrol-app"):], Active: true}, secret, false},
	} {
		unowned := plan.Unowned(plan.NewListing([]pat.Token{c.token}), []plan.Secret{{Secret: secret}}, []managed.Secret{c.present})
		found := plan.FromEarlierSecret(secret, "patrol/", unowned, noon)
		want.Equal(t, name, len(found) == 1, c.earlier)
	}
}
