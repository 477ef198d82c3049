package rotation

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// condemned is the tokens that a revocation has to archive: the stored ones,
// and the secret's others from before them, or with all, from any time.
type condemned struct {
	stored []*dfnscreds.Secret
	before time.Time
	all    bool
}

// condemned reads the versions that a revocation marked.
func (r *run) condemned(st State) (c condemned, err error) {
	for _, id := range slices.Compact([]string{st.Labels[managed.Revoking], st.Labels[managed.Revoked]}) {
		v := st.Current
		if id != v.ID && id != "" && !st.Deleted {
			if v, err = r.store.Version(r.cleanup, st.ARN, id); err != nil {
				return c, err
			}
		}
		if v.ID == id {
			c.add(st.holding(v))
		}
	}
	return c, nil
}

func (c *condemned) add(st State) {
	from := st.Current.Created
	if st.Token != nil {
		if from = st.Token.IssuedAt; !c.holds(st.Token.TokenID) {
			c.stored = append(c.stored, st.Token)
		}
	}
	if from.After(c.before) {
		c.before = from
	}
}

func (c *condemned) holds(tokenID string) bool {
	return slices.ContainsFunc(c.stored, func(t *dfnscreds.Secret) bool { return t.TokenID == tokenID })
}

// newestID is the token that was current at the last revocation, or "".
func (c *condemned) newestID() string {
	if len(c.stored) == 0 {
		return ""
	}
	return c.stored[len(c.stored)-1].TokenID
}

func (c *condemned) includes(t pat.Token, arn string, now time.Time) bool {
	name, ok := tokenname.Parse(t.Name)
	owned := name.Owner == tokenname.Owner(arn) && (c.all || t.Created.Before(c.before))
	// A value that was copied from another secret exposed that one's tokens.
	exposed := c.holds(t.ID) || slices.ContainsFunc(c.stored, func(s *dfnscreds.Secret) bool { return s.PreviousTokenID == t.ID })
	return ok && !name.Expired(now) && (owned || exposed)
}

// archiveCondemned adds to res what it archived, and what it could not. It
// spares the token that res holds. Deactivated tokens go too, since they can be switched back on.
func (r *run) archiveCondemned(st State, c condemned, res SecretResult) SecretResult {
	listed, listErr := r.tokens()
	var doomed []pat.Token
	for _, t := range listed {
		if spared := res.holdsToken() && t.ID == res.TokenID; !spared && c.includes(t, st.ARN, r.dfns.Now()) {
			doomed = append(doomed, t)
		}
	}
	slices.SortFunc(doomed, func(a, b pat.Token) int { return a.Created.Compare(b.Created) })
	survived := func(id string, err error) { res = res.fail(fmt.Errorf("token %s was NOT revoked: %w", id, err)) }

	errs := make([]error, len(doomed))
	each(len(doomed), func(i int) { errs[i] = r.archive(r.cleanup, doomed[i].ID, "revoked") })
	for i, t := range doomed {
		switch {
		case errs[i] == nil:
			res.Revoked = append(res.Revoked, t.ID)
		case perhapsArchived(t, errs[i]):
			r.warn("confirm that inactive token "+t.ID+" is archived", errs[i])
		default:
			survived(t.ID, errs[i])
		}
	}
	for _, t := range c.stored {
		if !t.Expired(r.dfns.Now()) && !slices.ContainsFunc(doomed, func(d pat.Token) bool { return d.ID == t.TokenID }) {
			if err := r.revokeUnlisted(t, listed); err != nil {
				survived(t.TokenID, err)
			}
		}
	}
	if listErr != nil {
		res = res.fail(fmt.Errorf("tokens may still be live, since they could not be listed: %w", listErr))
	}
	return res
}

// revokeUnlisted deals with a stored token that the list did not show as
// patrol's. It may be gone already, or be another user's, and Dfns answers an
// archive of either with 404. So only the refusal of its bearer counts.
func (r *run) revokeUnlisted(t *dfnscreds.Secret, listed map[string]pat.Token) error {
	var archiveErr error
	if _, otherName := listed[t.TokenID]; !otherName && t.BaseURL == r.env.APIURL {
		archiveErr = r.archive(r.cleanup, t.TokenID, "revoked")
	}
	if dead, err := r.refused(t); dead || err != nil {
		return err
	}
	return cmp.Or(archiveErr, errors.New("it still works, and is not one that patrol may archive: archive it in the Dfns dashboard"))
}

// refused reports whether Dfns turns the token's bearer away.
func (r *run) refused(t *dfnscreds.Secret) (bool, error) {
	err := r.Check(r.cleanup, t)
	if pat.Status(err) == http.StatusUnauthorized {
		return true, nil
	}
	return false, err
}
