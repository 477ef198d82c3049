package rotation

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
)

var errLoginKey = errors.New("that is a login key, and whoever signs with it can log in as the Dfns user: use a key of its own")

// keyring fetches a run's public keys from KMS.
type keyring struct {
	kms      kmssigner.API
	loginKey func() (*kmssigner.Signer, error) // fetched once, on first need
	fetching sync.WaitGroup
}

func newKeyring(ctx context.Context, kms kmssigner.API, loginKeyID string) *keyring {
	return &keyring{kms: kms, loginKey: sync.OnceValues(func() (*kmssigner.Signer, error) {
		key, err := kmssigner.New(ctx, kms, loginKeyID)
		if err != nil {
			return nil, fmt.Errorf("PATROL_LOGIN_KEY_ID: %w", err)
		}
		return key, nil
	})}
}

// prefetch gives the login key a head start. Whoever needs the key gets the error.
func (k *keyring) prefetch() { k.fetching.Go(func() { _, _ = k.loginKey() }) }

func (k *keyring) close() { k.fetching.Wait() }

// signingKey returns the KMS key that spec asks for, or nil if it asks for none.
func (k *keyring) signingKey(ctx context.Context, spec managed.Spec) (*kmssigner.Signer, error) {
	if spec.SigningKey == "" {
		return nil, nil
	}
	login, err := k.loginKey()
	if err != nil {
		return nil, err
	}
	return fetchSigningKey(ctx, k.kms, spec, login)
}

// fetchSigningKey refuses the login key. It compares public keys, which sees through aliases and replicas.
func fetchSigningKey(ctx context.Context, kms kmssigner.API, spec managed.Spec, login pat.Key) (*kmssigner.Signer, error) {
	key, err := kmssigner.New(ctx, kms, spec.SigningKey)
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
