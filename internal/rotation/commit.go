package rotation

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// maxTurns bounds the search for a free version id. A secret holds about 100 versions.
const maxTurns = 128

// successorID is the id of the version that follows base. Racing invocations
// derive the same one, and Secrets Manager lets only the first of them write it.
// turn counts the times that an operator has rolled back to base.
func successorID(arn, base string, turn int) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s\n%s\n%d", arn, base, turn))
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
}

// put stores t as a version with one label.
func (r *run) put(st State, t *dfnscreds.Secret, versionID, label string) error {
	value, err := t.Encode()
	if err != nil {
		return err
	}
	return r.store.Put(r.work, managed.Write{
		ARN: st.ARN, VersionID: versionID, Label: label, Value: redact.New(string(value)),
		RotationToken: r.event.RotationToken, Hide: []redact.String{t.AuthToken, t.PrivateKey},
	})
}

// settle discards t after a write that did not store it. If the write may have
// happened, consumers may hold t, so it is left for a later sweep to judge.
func (r *run) settle(t *dfnscreds.Secret, writeErr error) {
	if !errors.Is(writeErr, managed.ErrMaybeStored) {
		r.discard(t)
	}
}

// commit makes t the secret's current token, or yields to the invocation that got there first.
func (r *run) commit(st State, t *dfnscreds.Secret, reason string) SecretResult {
	winner, err := r.race(st, t)
	switch {
	case err != nil:
		r.settle(t, err)
		return r.failOrYield(st, err)
	case winner != nil:
		r.discard(t)
		return winner.result(Fresh, lostRace)
	}
	return result(st.Name, Rotated, t, reason)
}

const lostRace = "another invocation rotated it first"

// failOrYield is st's failure, unless the new token was refused because a
// revocation, which archives tokens in flight too, has rotated the secret meanwhile.
func (r *run) failOrYield(st State, err error) SecretResult {
	if pat.Status(err) == http.StatusUnauthorized && r.open.Load() != nil {
		now := r.load(r.work, st.ARN, st.Current)
		if now.Current.ID != st.Current.ID && now.Due(r.env.Settings, r.env.Clock.Now()) == "" && !r.mustReplace(now) {
			return now.result(Fresh, lostRace)
		}
	}
	return st.failed(err)
}

// race writes t as the successor of the current version. It returns nil if t
// is now current, and otherwise the state that another invocation left.
func (r *run) race(st State, t *dfnscreds.Secret) (*State, error) {
	turn := 0
	for range maxTurns {
		id := successorID(st.ARN, st.Current.ID, turn)
		if err := r.put(st, t, id, managed.Current); !errors.Is(err, managed.ErrVersionTaken) {
			return nil, err
		}
		rival, err := r.store.Version(r.work, st.ARN, id)
		if err == nil && rival.ID != "" && !rival.Has(managed.Current) {
			rival, err = r.store.Current(r.work, st.ARN)
		}
		if err != nil {
			return nil, err
		}

		winner := st.holding(rival)
		switch {
		case winner.Token != nil && winner.Token.TokenID == t.TokenID:
			return nil, nil // a retry met our own first attempt
		case rival.ID != "" && rival.ID == st.Current.ID:
			turn++ // the successor exists and is not current: this is a rollback
		case !r.mustReplace(winner):
			return &winner, nil
		case rival.ID == "": // too new to be read yet
			err = r.env.Clock.Sleep(r.work, time.Second)
		default:
			st, turn, err = winner, 0, winner.Blocked(r.event.Force)
		}
		if err == nil {
			err = r.prove(t)
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("found no free version id in %d tries", maxTurns)
}

// mustReplace reports whether the winner of a race is not good enough. That is
// so only when an operator asked for a new token and the winner's is older than
// this run, which then had a stale read and no rival.
func (r *run) mustReplace(winner State) bool {
	if !r.event.Force && !r.event.Revoke {
		return false
	}
	before, err := r.tokens()
	if winner.Token == nil || err != nil {
		return r.event.Revoke || winner.Current.ID != ""
	}
	_, older := before[winner.Token.TokenID]
	return older
}
