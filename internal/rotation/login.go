package rotation

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// login is a run's one session with Dfns. It is opened on first need, and is the only way to archive a token.
type login struct {
	times  *deadlines
	dfns   *pat.Client
	runLog *runLog

	session func() (*pat.Session, error)
	// listing is Dfns's list as it was at first need. With an error it is nil.
	listing func() (plan.Listing, error)

	failure atomic.Pointer[error] // of Dfns's login
	opened  atomic.Pointer[pat.Session]
	settled chan struct{} // closed once the session opens, or the run has no more work that could open it
	settle  func()
}

func newLogin(times *deadlines, dfns *pat.Client, user pat.User, keys *keyring, runLog *runLog) *login {
	l := &login{times: times, dfns: dfns, runLog: runLog, settled: make(chan struct{})}
	l.settle = sync.OnceFunc(func() { close(l.settled) })
	l.session = sync.OnceValues(func() (*pat.Session, error) {
		key, err := keys.loginKey()
		if err != nil {
			return nil, err
		}
		session, err := dfns.Login(times.work, user, key)
		if err != nil {
			l.failure.Store(&err)
			return nil, err
		}
		l.opened.Store(session)
		l.settle()
		return session, nil
	})
	l.listing = sync.OnceValues(l.list)
	return l
}

func (l *login) isOpen() bool { return l.opened.Load() != nil }

// await reports whether the run logs in, once that is known.
func (l *login) await() bool {
	<-l.settled
	return l.isOpen()
}

// list asks Dfns for its list afresh.
func (l *login) list() (plan.Listing, error) {
	session, err := l.session()
	if err != nil {
		return nil, err
	}
	tokens, err := session.List(l.times.work)
	if err != nil {
		return nil, err
	}
	return plan.NewListing(tokens), nil
}

// errOtherUser means that Dfns refuses a token now, but that only another user could archive it.
var errOtherUser = errors.New("it is another Dfns user's")

// archive ends a token, and is the one place that decides that a token is dead for good: it returns nil only on Dfns's own
// word about that token. stored is the token as a secret holds it, or nil for one that Dfns has shown to be this user's.
func (l *login) archive(ctx context.Context, tokenID string, stored *dfnscreds.Secret, why plan.Why) error {
	session, err := l.session()
	if err != nil {
		return err
	}
	err = session.ArchiveExisting(ctx, tokenID)
	switch {
	case err == nil, errors.Is(err, pat.ErrNoSuchToken) && stored == nil:
	case !errors.Is(err, pat.ErrNoSuchToken):
		return err
	default: // Dfns says the same of another user's token as of an archived one, so the bearer must be refused too
		if err := checkToken(ctx, l.dfns, stored); !pat.TurnedAway(err) {
			return cmp.Or(err, errors.New("it still works, and is not one that patrol may archive: archive it in the Dfns dashboard, as its owner"))
		}
		if user := session.Claims().UserID; stored.BaseURL != l.dfns.BaseURL || user != "" && user != stored.UserID {
			return errOtherUser
		}
	}
	l.runLog.log.Info("token archived", "tokenId", tokenID, "why", string(why))
	return nil
}

// discard archives a token that is certain never to have been stored.
func (l *login) discard(tokenID string) {
	if err := l.archive(l.times.cleanup, tokenID, nil, plan.NeverStored); err != nil {
		l.runLog.warn("archive token "+tokenID, err)
	}
}

// discardNamed archives the token, if there is one, of a create whose reply was lost.
func (l *login) discardNamed(name string) {
	if err := l.opened.Load().ArchiveNamed(l.times.cleanup, name); err != nil {
		l.runLog.warn("archive token "+name, err)
	}
}

// close logs out.
func (l *login) close() {
	if session := l.opened.Load(); session != nil {
		if err := session.Logout(l.times.logout); err != nil {
			l.runLog.warn("log out", err)
		}
	}
}
