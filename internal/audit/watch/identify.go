package watch

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

// HowToLend tells a token's owner how to make one that Identify accepts.
const HowToLend = `To make a token to lend, its owner, in the Dfns dashboard:
1. creates one under Settings > Developers > Personal Access Tokens;
2. gives it a role that only reads, such as one with just Auth:Users:Read and Permissions:Read, or asks someone with Permissions:Assign to;
3. deletes its private key, and hands over the bearer alone.`

// UnfitError says why a bearer cannot be lent. Trying again will not help, and another token will.
type UnfitError string

func (e UnfitError) Error() string { return string(e) }

func unfit(format string, args ...any) error { return UnfitError(fmt.Sprintf(format, args...)) }

// UserID matches a Dfns user's id, of today's form or an older one.
var UserID = regexp.MustCompile(`^us-[a-z0-9-]{1,100}$`)

const errNotPersonal = UnfitError("the bearer is not a personal access token's: it is a login's, which can do all that its user can, or a service account's")

// Identify works out whose token a bearer is and which, and checks that it is fit to
// lend. The bearer goes to Dfns only if it says that it is of the organisation orgID.
func Identify(ctx context.Context, dfns *pat.Client, orgID string, bearer redact.String) (Lent, error) {
	session := dfns.Session(bearer, "", nil)
	claims := session.Claims()
	if err := checkClaims(claims, orgID, dfns.Now()); err != nil {
		return Lent{}, err
	}
	tokens, err := session.List(ctx)
	switch {
	case pat.TurnedAway(err):
		return Lent{}, unfit("%s does not accept the bearer: it is from another region, was changed in copying, or its token or user is deactivated or archived (a token made seconds ago may need a moment)", dfns.BaseURL)
	case pat.Denied(err):
		return Lent{}, unfit("the bearer may not list its owner's tokens: %v", err)
	case err != nil:
		return Lent{}, err
	case len(tokens) == 0:
		return Lent{}, errNotPersonal
	}
	signers, err := session.Signers(ctx, tokens[0].ID)
	mayNotSign := pat.Denied(err) // as on older deployments, for a role that only reads
	if err != nil && !mayNotSign {
		return Lent{}, err
	}
	origin := session.Claims()
	token, err := whichToken(tokens, clues{signers, !mayNotSign, origin.IssuedAt, claims.ExpiresAt})
	if err != nil {
		return Lent{}, err
	}
	owner, err := ownerOf(ctx, session, claims.UserID, token)
	if err == nil {
		err = checkRoles(ctx, session, token)
	}
	if err != nil {
		return Lent{}, err
	}
	_, rotated := tokenname.Parse(token.Name)
	return Lent{
		Rotated: rotated, UserID: claims.UserID, Username: cmp.Or(owner.Username, origin.Username), TokenID: token.ID,
		OrgID: orgID, BaseURL: dfns.BaseURL, Bearer: bearer, ExpiresAt: claims.ExpiresAt,
	}, nil
}

func checkClaims(claims pat.Claims, orgID string, now time.Time) error {
	switch {
	case claims.OrgID == "":
		return unfit("the bearer names no Dfns organisation, so it was sent nowhere: it is not from Dfns, or was changed in copying")
	case !strings.EqualFold(claims.OrgID, orgID):
		return unfit("the bearer is from another organisation, so it was sent nowhere: it names %q, and DFNS_ORG_ID is %q", text.Clip(claims.OrgID, 64), orgID)
	case !UserID.MatchString(claims.UserID):
		return unfit("the bearer names no user, so it is not a personal access token's")
	case !claims.ExpiresAt.IsZero() && !now.Before(claims.ExpiresAt):
		return unfit("the token expired at %s", text.Minute(claims.ExpiresAt))
	}
	return nil
}

// clues is what tells a bearer's token from its owner's others, since no claim holds the token's id.
type clues struct {
	signers             []string // the credentials that Dfns offers for the bearer
	signersKnown        bool
	issuedAt, expiresAt time.Time
}

const (
	// sameMoment is the most that a bearer's time of issue is taken to differ from its token's time of creation.
	sameMoment = time.Minute
	// longestLogin is the longest that a login's bearer is taken to last.
	longestLogin = 24 * time.Hour
)

// whichToken goes by the credential. Where Dfns does not give that, it takes
// the only token that was made when the bearer was issued.
func whichToken(tokens []pat.Token, bearer clues) (pat.Token, error) {
	if bearer.signersKnown && len(bearer.signers) != 1 { // a token has exactly one key
		return pat.Token{}, errNotPersonal
	}
	var possible, madeThen []pat.Token
	for _, token := range tokens {
		if token.CredID != "" && bearer.signersKnown {
			if token.CredID == bearer.signers[0] {
				return token, nil
			}
			continue
		}
		possible = append(possible, token)
		if token.Active && token.Created.Sub(bearer.issuedAt).Abs() <= sameMoment {
			madeThen = append(madeThen, token)
		}
	}
	const unsure = "this Dfns does not say which token a bearer belongs to, and "
	switch {
	case len(possible) == 0:
		return pat.Token{}, errNotPersonal
	case bearer.issuedAt.IsZero():
		return pat.Token{}, unfit(unsure + "the bearer does not say when it was issued, so its role cannot be checked")
	case !bearer.expiresAt.IsZero() && bearer.expiresAt.Sub(bearer.issuedAt) <= longestLogin:
		return pat.Token{}, unfit(unsure + "one that lasts a day or less may be a login's: lend a token that lasts longer")
	case len(madeThen) != 1:
		return pat.Token{}, unfit(unsure+"its owner has %s made within a minute of it: make a new one, and no other for a minute before and after", text.Count(len(madeThen), "active token"))
	}
	return madeThen[0], nil
}

// ownerOf refuses a service account. The account is blank if the role may not read users.
func ownerOf(ctx context.Context, session *pat.Session, userID string, token pat.Token) (pat.Account, error) {
	owner, err := session.Account(ctx, userID)
	hidden := pat.Denied(err) || pat.Absent(err)
	switch {
	case owner.ServiceAccount || token.Kind == "ServiceAccount" || token.Kind == "Application":
		return owner, unfit("the bearer is a service account's, and the audit lists those tokens already")
	case hidden && token.Kind != "Pat":
		return owner, unfit("this Dfns does not say whether the token is a person's, and its user cannot be read: add Auth:Users:Read to its role")
	case hidden:
		return owner, nil
	}
	return owner, err
}

// checkRoles returns an UnfitError unless the token's roles are known to only read.
func checkRoles(ctx context.Context, session *pat.Session, token pat.Token) error {
	if len(token.Roles) == 0 {
		return unfit("token %q has no role, so nothing shows what limits it", token.Name)
	}
	for _, role := range token.Roles {
		name, operations := cmp.Or(role.Name, role.ID), role.Operations
		if operations == nil {
			read, err := session.Role(ctx, role.ID)
			if pat.Absent(err) {
				return unfit("role %q of token %q is not in Dfns: give the token a role that only reads", name, token.Name)
			} else if err != nil && !pat.Denied(err) {
				return err
			}
			if operations = read.Operations; operations == nil {
				return unfit("Dfns does not show what role %q of token %q allows: add Permissions:Read to that role", name, token.Name)
			}
		}
		writes := slices.DeleteFunc(slices.Clone(operations), func(op string) bool { return catalog.OnlyReads([]string{op}) })
		if len(writes) > 0 {
			return unfit("token %q can write: its role %q holds %s, and patrol takes only operations that it knows to be reads", token.Name, name, text.Some(writes, 5))
		}
	}
	return nil
}

// IsUnfit reports whether err is an UnfitError.
func IsUnfit(err error) bool { return is[UnfitError](err) }
