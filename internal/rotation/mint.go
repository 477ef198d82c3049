package rotation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// minter makes tokens, and proves them. It stores nothing.
type minter struct {
	times *deadlines
	store *managed.Store
	dfns  *pat.Client
	login *login
	org   plan.Org

	sharedIDRefused atomic.Bool // see create
}

// mint returns a new token that is what the secret asks for and was seen to work.
// The caller must store it or discard it. After an error there is none. overwrite is as for Blocked.
func (m *minter) mint(secret plan.Secret, signingKey *kmssigner.Signer, overwrite bool) (*dfnscreds.Secret, error) {
	session, err := m.login.session()
	if err != nil {
		return nil, err
	}
	token := &dfnscreds.Secret{
		Version: dfnscreds.FormatVersion, BaseURL: m.org.APIURL, AppID: m.dfns.AppID, OrgID: m.org.ID,
		PermissionID: secret.Spec.PermissionID, SecondsValid: secret.Spec.SecondsValid, SigningKey: secret.Spec.SigningKey,
	}
	if secret.Token != nil {
		token.PreviousTokenID = secret.Token.TokenID
	}
	var key pat.Key
	switch {
	case signingKey == nil:
		key, token.PrivateKey, err = pat.NewLocalKey()
	case session.CanLogIn(signingKey): // an earlier login key, or the next one
		err = badSigningKey(secret.Spec, errLoginKey)
	default:
		key, token.KMSKeyID, token.KMSAlgorithm = signingKey, signingKey.ARN(), signingKey.Algorithm()
	}
	if err != nil {
		return nil, err
	}

	ctx, release, err := m.times.startRotation()
	if err != nil {
		return nil, err
	}
	created, err := m.create(ctx, session, secret, key)
	if err != nil {
		release()
		if unsettled, ok := errors.AsType[*pat.UnsettledError](err); ok {
			m.login.discardNamed(unsettled.Name)
		}
		return nil, fmt.Errorf("create a token: %w", err)
	}
	claims := pat.ClaimsOf(created.Bearer)
	token.TokenID, token.AuthToken, token.CredID = created.ID, created.Bearer, created.CredID
	token.UserID = cmp.Or(created.UserID, claims.UserID)
	token.IssuedAt = cmp.Or(created.Created, m.dfns.Now()).UTC().Truncate(time.Second)
	token.ExpiresAt = cmp.Or(claims.ExpiresAt, token.IssuedAt.Add(secret.Spec.Life()))

	if err = plan.Vet(created.Token, token, secret.Spec); err == nil {
		err = m.lastChecks(ctx, secret, token, overwrite)
	}
	m.login.runLog.minted(secret.Name, token) // after the proof, which may correct its credId
	if release(); err != nil {
		m.login.discard(token.TokenID)
		return nil, err
	}
	return token, nil
}

func (m *minter) create(ctx context.Context, session *pat.Session, secret plan.Secret, key pat.Key) (pat.Created, error) {
	request := pat.Request{
		Name: func() string {
			return tokenname.New(secret.ShortName, secret.ARN, m.dfns.Now().Add(secret.Spec.Life()))
		},
		Key: key, PermissionID: secret.Spec.PermissionID, SecondsValid: secret.Spec.SecondsValid, ExternalID: secret.ARN,
	}
	// Dfns does not say whether externalId makes a create idempotent. If it
	// does, a secret's second token needs an id of its own.
	var created pat.Created
	err := pat.ErrDuplicate
	if !m.sharedIDRefused.Load() {
		created, err = session.Create(ctx, request)
	}
	if errors.Is(err, pat.ErrDuplicate) {
		m.sharedIDRefused.Store(true)
		request.UniqueExternalID = true
		created, err = session.Create(ctx, request)
	}
	return created, err
}

// lastChecks proves the token and, meanwhile, looks again at the value that it would
// replace. Only patrol's own writes collide with each other; a person's would be lost.
func (m *minter) lastChecks(ctx context.Context, secret plan.Secret, token *dfnscreds.Secret, overwrite bool) error {
	var blocked error
	var looking sync.WaitGroup
	looking.Go(func() {
		if version, err := m.store.Current(ctx, secret.ARN); err == nil {
			blocked = secret.Holding(version).Blocked(overwrite)
		}
	})
	err := m.proveWithin(ctx, token)
	looking.Wait()
	return cmp.Or(err, blocked)
}

// warmUp is how long a new token may be refused. Dfns does not say how soon one works.
const warmUp = 20 * time.Second

// prove uses the token as a consumer would, from the very value that is to be
// stored. A KMS signing key is not exercised: Dfns got its public half from KMS
// itself, and this way patrol needs no right to sign with it.
func (m *minter) prove(token *dfnscreds.Secret) error { return m.proveWithin(m.times.work, token) }

func (m *minter) proveWithin(ctx context.Context, token *dfnscreds.Secret) error {
	var key pat.Key
	var err error
	if token.KMSKeyID == "" {
		key, err = pat.ParseLocalKey(token.PrivateKey)
	}
	if err == nil {
		patience := min(warmUp, token.IssuedAt.Add(warmUp).Sub(m.dfns.Now()))
		token.CredID, err = m.dfns.Session(token.AuthToken, token.CredID, key).Prove(ctx, token.TokenID, patience)
	}
	if err != nil {
		return fmt.Errorf("token %s does not work: %w", token.TokenID, err)
	}
	return nil
}
