package rotation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

var errLoginKey = errors.New("that is a login key, and whoever signs with it can log in as the Dfns user: use a key of its own")

// signingKey returns the KMS key that spec asks for, or nil if it asks for none.
func (r *run) signingKey(spec managed.Spec) (*kmssigner.Signer, error) {
	if spec.SigningKey == "" {
		return nil, nil
	}
	login, err := r.loginKey()
	if err != nil {
		return nil, err
	}
	return r.SigningKey(r.work, spec, login)
}

// SigningKey returns the KMS key that spec names, unless it is the login key.
// It compares public keys, which sees through aliases and replicas.
func (e *Engine) SigningKey(ctx context.Context, spec managed.Spec, login pat.Key) (*kmssigner.Signer, error) {
	key, err := kmssigner.New(ctx, e.kms, spec.SigningKey)
	if err == nil && pat.CredentialID(key) == pat.CredentialID(login) {
		err = errLoginKey
	}
	if err != nil {
		return nil, badSigningKey(spec, err)
	}
	return key, nil
}

func badSigningKey(spec managed.Spec, err error) error {
	return fmt.Errorf("tag %s is %q: %w", managed.TagSigningKey, spec.SigningKey, err)
}

// mint returns a new token that is what the secret asked for and was seen to
// work. The caller must store it or discard it. After an error there is none.
func (r *run) mint(st State, kmsKey *kmssigner.Signer) (*dfnscreds.Secret, error) {
	session, err := r.session()
	if err != nil {
		return nil, err
	}
	t := &dfnscreds.Secret{
		Version: dfnscreds.FormatVersion, BaseURL: r.env.APIURL, AppID: r.env.AppID, OrgID: r.env.User.OrgID,
		PermissionID: st.Spec.PermissionID, SecondsValid: st.Spec.SecondsValid, SigningKey: st.Spec.SigningKey,
	}
	if st.Token != nil {
		t.PreviousTokenID = st.Token.TokenID
	}
	var key pat.Key
	if kmsKey == nil {
		key, t.PrivateKey, err = pat.NewLocalKey()
	} else if key, t.KMSKeyID, t.KMSAlgorithm = kmsKey, kmsKey.ARN(), kmsKey.Algorithm(); session.CanLogIn(key) {
		err = badSigningKey(st.Spec, errLoginKey) // an earlier login key, or the next one
	}
	if err != nil {
		return nil, err
	}

	created, err := r.create(session, st, key)
	if err != nil {
		return nil, fmt.Errorf("create a token: %w", err)
	}
	claims := r.dfns.Session(created.Bearer, "", nil).Claims()
	t.TokenID, t.AuthToken, t.CredID = created.ID, created.Bearer, created.CredID
	t.UserID = cmp.Or(created.UserID, claims.UserID)
	t.IssuedAt = cmp.Or(created.Created, r.dfns.Now()).UTC().Truncate(time.Second)
	t.ExpiresAt = cmp.Or(claims.ExpiresAt, t.IssuedAt.Add(life(st.Spec)))

	if err = vet(created.Token, t, st.Spec); err == nil {
		err = r.lastChecks(st, t)
	}
	if err != nil {
		r.discard(t)
		return nil, err
	}
	return t, nil
}

func life(spec managed.Spec) time.Duration { return time.Duration(spec.SecondsValid) * time.Second }

func (r *run) create(session *pat.Session, st State, key pat.Key) (pat.Created, error) {
	req := pat.Request{
		Name: func() string { return tokenname.New(st.ShortName, st.ARN, r.dfns.Now().Add(life(st.Spec))) },
		Key:  key, PermissionID: st.Spec.PermissionID, SecondsValid: st.Spec.SecondsValid, ExternalID: st.ARN,
	}
	// Dfns does not say whether externalId makes a create idempotent. If it
	// does, a secret's second token needs an id of its own.
	var created pat.Created
	err := pat.ErrDuplicate
	if !r.sharedIDRefused.Load() {
		created, err = session.Create(r.work, req)
	}
	if errors.Is(err, pat.ErrDuplicate) {
		r.sharedIDRefused.Store(true)
		req.UniqueExternalID = true
		created, err = session.Create(r.work, req)
	}
	if unsettled, ok := errors.AsType[*pat.UnsettledError](err); ok {
		if err := session.ArchiveNamed(r.cleanup, unsettled.Name); err != nil {
			r.warn("archive token "+unsettled.Name, err)
		}
	}
	return created, err
}

// vet checks that Dfns made the token that was asked for, and no more.
func vet(got pat.Token, t *dfnscreds.Secret, spec managed.Spec) error {
	roles := make([]string, len(got.Roles))
	for i, role := range got.Roles {
		roles[i] = role.ID
	}
	granted := t.ExpiresAt.Sub(t.IssuedAt)
	_, named := tokenname.Parse(got.Name)
	switch {
	case len(roles) != 1 || roles[0] != spec.PermissionID:
		return fmt.Errorf("the new token has roles %q, not just %s, so it was not stored", roles, spec.PermissionID)
	case granted <= 0 || granted > life(spec)+lifeSlack:
		return fmt.Errorf("the new token lives for %s, not the %s that was asked for, so it was not stored", granted, life(spec))
	case !named:
		return fmt.Errorf("the new token's name came back as %q, which patrol would not recognise, so it was not stored", got.Name)
	}
	return nil
}

// lastChecks proves t and, meanwhile, looks again at the value that it would
// replace. Only patrol's own writes collide with t's; a person's would be lost.
func (r *run) lastChecks(st State, t *dfnscreds.Secret) error {
	var blocked error
	var wg sync.WaitGroup
	wg.Go(func() {
		if v, err := r.store.Current(r.work, st.ARN); err == nil {
			blocked = st.holding(v).Blocked(r.event.Force || r.event.Step != "")
		}
	})
	err := r.prove(t)
	wg.Wait()
	return cmp.Or(err, blocked)
}

// warmUp is how long a new token may be refused. Dfns does not say how soon one works.
const warmUp = 20 * time.Second

// prove uses the token as a consumer would, from the very value that is to be
// stored. A KMS signing key is not exercised: Dfns got its public half from KMS
// itself, and this way patrol needs no right to sign with it.
func (r *run) prove(t *dfnscreds.Secret) error {
	var key pat.Key
	var err error
	if t.KMSKeyID == "" {
		key, err = pat.ParseLocalKey(t.PrivateKey)
	}
	if err == nil {
		t.CredID, err = r.dfns.Session(t.AuthToken, t.CredID, key).Prove(r.work, t.TokenID, min(warmUp, t.IssuedAt.Add(warmUp).Sub(r.dfns.Now())))
	}
	if err != nil {
		return fmt.Errorf("token %s does not work: %w", t.TokenID, err)
	}
	return nil
}
