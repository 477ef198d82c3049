package plan_test

import (
	"slices"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	kept     = "kept"
	backlog  = "expired, later"
	otherARN = appARN + "2"
	day      = 24 * time.Hour
)

// candidate is a token in Dfns's list at noon, and what else bears on it.
type candidate struct {
	pat.Token
	*situation
	others  []pat.Token
	history []managed.Version

	revoking bool // the secret's current version is marked
	later    bool // see ToRevoke.Newer
}

func listedToken(id, arn string, age, life time.Duration) pat.Token {
	return pat.Token{ID: id, Name: tokenname.New("app", arn, noon.Add(life-age)), Active: true, Created: noon.Add(-age)}
}

func (c *candidate) aged(age, life time.Duration) { c.Token = listedToken(c.ID, appARN, age, life) }

func versionAged(age time.Duration, value string, labels ...string) managed.Version {
	return managed.Version{ID: age.String(), Created: noon.Add(-age), Value: redact.New(value), Labels: labels}
}

// fate puts the decisions together in the order that sweep.go and revoke.go do.
func (c *candidate) fate(t *testing.T) string {
	secret, listing := c.secret(t), plan.NewListing(append(c.others, c.Token))
	among := func(tokens []pat.Token) bool {
		return slices.ContainsFunc(tokens, func(token pat.Token) bool { return token.ID == c.ID })
	}
	if c.revoking {
		secret.Labels = map[string]string{managed.Revoking: secret.Current.ID}
		versions := []plan.Secret{secret}
		for _, version := range c.history {
			versions = append(versions, secret.Holding(version))
		}
		toRevoke := plan.NewToRevoke(appARN, versions)
		toRevoke.Newer = c.later
		if slices.ContainsFunc(toRevoke.Targets(listing, noon), func(target plan.Target) bool { return target.ID == c.ID }) {
			return string(plan.Revoked)
		}
		return kept
	}
	sweep := plan.SortTokens(listing, []plan.Secret{secret}, noon)
	suspects := plan.Traceable(appARN, c.history, plan.NotIn(secret.Current, sweep.Settled[tokenname.Owner(appARN)]), noon)
	for _, version := range c.history {
		suspects = plan.NotIn(version, suspects)
	}
	switch {
	case among(sweep.Expired):
		return string(plan.Expired)
	case among(sweep.Backlog):
		return backlog
	case among(suspects):
		return string(plan.NeverStored)
	}
	return kept
}

// fates starts from a live token of the secret that is 16 minutes old and in no version.
var fates = []struct {
	when, fate, because string
	arrange             func(*candidate)
}{
	{"Its name is not in patrol's form", kept, "Clean-up never touches a stranger's token.", func(c *candidate) { c.Name = "patrol-by-hand" }},
	{"The expiry in its name passed a minute ago or more", "expired", "It no longer works, whichever secret it was for.",
		func(c *candidate) { c.Token = listedToken(c.ID, otherARN, 61*time.Minute, time.Hour) }},
	{"That expiry passed less than a minute ago", kept, "The name is chosen just before its life starts, so it may still work.",
		func(c *candidate) { c.Token = listedToken(c.ID, otherARN, 61*time.Minute-time.Second, time.Hour) }},
	{"Its name says expired, but its secret says that it is not", kept, "The secret's record outranks a name.",
		func(c *candidate) { c.aged(2*time.Hour, time.Hour); c.token.TokenID = c.ID }},
	{"It is inactive, and expired before the last token was minted", backlog, "Dfns may list archived tokens for ever. These wait until one is seen to leave the list.",
		func(c *candidate) {
			c.aged(day, time.Hour)
			c.Active, c.others = false, []pat.Token{listedToken("to-last", appARN, 2*time.Hour, time.Hour)}
		}},
	{"It is deactivated, and has not expired", kept, "It does no harm, and goes when it expires.", func(c *candidate) { c.Active = false }},
	{"It is live, and less than 16 minutes old", kept, "The run that minted it may be about to store it.",
		func(c *candidate) { c.aged(16*time.Minute-time.Second, time.Hour) }},
	{"It is live, and is the current token", kept, "Consumers use it.", func(c *candidate) { c.token.TokenID = c.ID }},
	{"It is live, and is the one that the current token replaced", kept, "Consumers may still hold it.", func(c *candidate) { c.token.PreviousTokenID = c.ID }},
	{"It is live, and any other version names it, in any format", kept, "Consumers may still hold it.",
		func(c *candidate) {
			c.history = []managed.Version{versionAged(time.Minute, `{"version": 2, "id": "`+c.ID+`"}`)}
		}},
	{"It is live, and belongs to no secret of this stack", kept, "It may be another stack's.",
		func(c *candidate) { c.Token = listedToken(c.ID, otherARN, 16*time.Minute, time.Hour) }},
	{"It is live, 16 minutes old or more, and in no version", "never stored", "No run lives that long, so none will store it.", func(*candidate) {}},
	{"The same, but 23 hours old or more, and the history may have gaps", kept, "Past 100 versions, Secrets Manager drops unlabelled ones that are a day old.",
		func(c *candidate) {
			c.aged(23*time.Hour, 7*day)
			c.history = []managed.Version{versionAged(time.Hour, ""), versionAged(3*day, "", managed.Revoked)}
		}},
	{"The same, but the history reaches back past it", "never stored", "Its version would still be there.",
		func(c *candidate) { c.aged(2*day, 7*day); c.history = []managed.Version{versionAged(3*day, "")} }},
	{"Revocation: a marked version holds it, even one copied from another secret", "revoked", "It is what leaked.",
		func(c *candidate) {
			c.Token, c.revoking, c.token.TokenID = listedToken(c.ID, otherARN, 0, time.Hour), true, c.ID
		}},
	{"Revocation: an older version holds it, whatever it is now called", "revoked", "Any token can rename another.",
		func(c *candidate) {
			older := c.token
			older.TokenID, older.IssuedAt = c.ID, c.Created
			value, _ := older.Encode()
			c.Name, c.revoking, c.history = "renamed", true, []managed.Version{versionAged(16*time.Minute, string(value))}
		}},
	{"Revocation: a marked version names it as the token before", "revoked", "Whoever read one version could read the other.",
		func(c *candidate) {
			c.Token, c.revoking, c.token.PreviousTokenID = listedToken(c.ID, otherARN, time.Minute, time.Hour), true, c.ID
		}},
	{"Revocation: it is the secret's and older than the mark, even if deactivated", "revoked", "It may have leaked too, and can be switched back on.",
		func(c *candidate) { c.revoking, c.Active = true, false }},
	{"Revocation: it is newer than the mark, and this run is the `revoke` itself", "revoked", "A racing run may have stored it, so it may have leaked too.",
		func(c *candidate) { c.aged(-time.Second, time.Hour); c.revoking, c.later = true, true }},
	{"Revocation: it is newer than the marked token's replacement, and a tick is finishing the job", kept, "A mark may be read stale, and must not cost a good token.",
		func(c *candidate) {
			c.aged(-time.Minute, time.Hour)
			c.revoking, c.history = true, []managed.Version{{ID: plan.SuccessorID(appARN, "v1", 0), Created: noon.Add(time.Second)}}
		}},
	{"Revocation: it is the replacement", kept, "Consumers need it.",
		func(c *candidate) {
			c.aged(-time.Second, time.Hour)
			next := c.token
			next.TokenID, next.PreviousTokenID, next.IssuedAt = c.ID, c.token.TokenID, c.Created
			value, _ := next.Encode()
			c.revoking, c.history = true, []managed.Version{{ID: plan.SuccessorID(appARN, "v1", 0), Value: redact.New(string(value))}}
		}},
	{"Revocation: it is another secret's, and none of this one's versions names it", kept, "It did not leak.",
		func(c *candidate) {
			c.Token, c.revoking, c.later = listedToken(c.ID, otherARN, time.Minute, time.Hour), true, true
		}},
}

func TestWhichTokensMayBeArchived(t *testing.T) {
	for _, row := range fates {
		t.Run(row.when, func(t *testing.T) {
			c := &candidate{Token: listedToken("to-candidate", appARN, 16*time.Minute, time.Hour), situation: healthy()}
			row.arrange(c)
			want.Equal(t, "fate", c.fate(t), row.fate)
		})
	}
}

func TestThePageSaysWhichTokensMayBeArchived(t *testing.T) {
	var rows [][3]string
	for _, row := range fates {
		fate := row.fate
		if fate != kept {
			fate = "archived: " + fate
		}
		rows = append(rows, [3]string{row.when, fate, row.because})
	}
	wantTableOnPage(t, "| The token | Fate | Because |", rows)
}
