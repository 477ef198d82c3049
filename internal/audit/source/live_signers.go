package source

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// maxCredentialsEach bounds the memory that one user's rows can take.
const maxCredentialsEach = 5000

// signers has, by user id, what the log shows of the employees whose tokens were not listed.
type signers map[string]*signer

type signer struct {
	audit.Person
	lastUse map[string]*signature // by credential id
	unsure  bool                  // the kind of one of their credentials will not be learnt

	toLookUp []*signature // newest first
	key      *signature   // the newest that was found to be a Key's
}

// signature is a credential's latest row.
type signature struct {
	credID      string
	logID, path []byte // written over by each later row
	at          time.Time
}

func unseenSigners(people []pat.Account, ownUserID string, loans []audit.Loan) signers {
	unseen := signers{}
	for _, user := range people {
		unseen[user.ID] = &signer{Person: personOf(user), lastUse: map[string]*signature{}}
	}
	delete(unseen, ownUserID)
	for _, loan := range loans {
		if loan.State == audit.LoanWorks {
			delete(unseen, loan.UserID)
		}
	}
	return unseen
}

// record notes a row. Recording one twice does no harm.
func (s signers) record(row logRow) {
	user := s[row.UserID]
	if user == nil {
		return
	}
	at, err := clock.Parse(row.date)
	switch last := user.lastUse[row.CredID]; {
	case err != nil || row.id == "" || last == nil && len(user.lastUse) == maxCredentialsEach:
		user.unsure = true
	case last == nil:
		// The cells share their row's memory, which may be large.
		use := &signature{strings.Clone(row.CredID), []byte(row.id), []byte(row.Path), at}
		user.lastUse[use.credID] = use
	case at.After(last.at):
		last.logID, last.path, last.at = append(last.logID[:0], row.id...), append(last.path[:0], row.Path...), at
	}
}

// readKinds finds who signs with a Key, in two minutes' budget at most. It takes every user's
// newest credential before anyone's next, and is done with a user at their first Key.
func readKinds(ctx context.Context, r *reading) (detail string, err error) {
	for _, source := range []string{audit.SourceUsers, audit.SourceActionLog} {
		if needed := r.coverageOf(source); needed.Status != audit.Read {
			return "", skipWithout(needed, "unseen tokens are found only with the users and the live action log")
		}
	}
	users := slices.SortedFunc(maps.Values(r.unseen), func(a, b *signer) int { return strings.Compare(a.UserID, b.UserID) })
	for _, user := range users {
		user.toLookUp = slices.SortedFunc(maps.Values(user.lastUse), func(a, b *signature) int {
			return cmp.Or(b.at.Compare(a.at), strings.Compare(a.credID, b.credID))
		})
	}
	most := 2 * r.Dfns.Budget().PerMinute() // two minutes of the budget may go on this
	left := most
	for round := slices.Clone(users); err == nil && left > 0 && len(round) > 0; {
		round = slices.DeleteFunc(round, func(user *signer) bool { return user.key != nil || len(user.toLookUp) == 0 })
		round = round[:min(len(round), left)]
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(8)
		for _, user := range round {
			group.Go(func() error { return user.lookUpNext(ctx, r.Dfns) })
		}
		err, left = group.Wait(), left-len(round)
	}

	var unknownNames []string
	var hitLimit bool
	for _, user := range users {
		if user.key != nil {
			r.inv.KeyUses = append(r.inv.KeyUses, audit.KeyUse{Person: user.Person, CredID: user.key.credID, Path: string(user.key.path), At: user.key.at})
		} else if user.unsure || len(user.toLookUp) > 0 {
			r.inv.KindsUnknown, unknownNames = append(r.inv.KindsUnknown, user.UserID), append(unknownNames, user.Name())
			hitLimit = hitLimit || len(user.toLookUp) > 0 || len(user.lastUse) == maxCredentialsEach
		}
	}
	switch {
	case err != nil && !pat.Throttled(err):
		return "", err
	case unknownNames != nil:
		why := fmt.Sprintf("some credentials of %s were not looked up, so they may hold unseen tokens: %s "+
			"(an audit makes at most %d look-ups, within its request budget, and needs each row's entry): ask each for a read-only token, and run `patrol watch add`", text.Count(len(unknownNames), "user"), text.Some(unknownNames, 10), most)
		if hitLimit {
			return "", cutShort{audit.Skipped, why}
		}
		return "", skip(why)
	}
	return text.Count(most-left, "credential") + " of unwatched users looked up", nil
}

func (user *signer) lookUpNext(ctx context.Context, dfns *pat.Session) error {
	next := user.toLookUp[0]
	switch kind, err := dfns.SignerKind(ctx, string(next.logID)); {
	case err != nil && !pat.Absent(err):
		return err
	case kind == "Key":
		user.key = next
	case kind == "":
		user.unsure = true
	}
	user.toLookUp = user.toLookUp[1:]
	return nil
}
