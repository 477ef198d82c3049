package dfnscreds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// credential is one token, ready for use. Only its health changes, so one signing flow never sees two tokens.
type credential struct {
	Secret
	key     pat.Key
	session *pat.Session
	keyless *pat.Session
	revoked bool // the secret's labels say that its revocation has finished
	health  health
}

func (t *Transport) fetch(ctx context.Context) (*credential, error) {
	out, err := t.secrets.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &t.secretID, VersionStage: aws.String("AWSCURRENT")})
	if _, missing := errors.AsType[*types.ResourceNotFoundException](err); missing {
		return nil, fmt.Errorf("it does not exist in %s, or has no token yet: run `patrol status`: %w", t.secrets.Options().Region, err)
	} else if err != nil {
		return nil, err
	}
	s, err := Parse(aws.ToString(out.SecretString))
	if err != nil {
		return nil, err
	}
	var key pat.Key = remoteKey{kmssigner.Known(t.kms, s.KMSKeyID, s.KMSAlgorithm)}
	if s.KMSKeyID == "" {
		if key, err = pat.ParseLocalKey(s.PrivateKey); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
	}
	dfns, err := pat.New(pat.Config{BaseURL: s.BaseURL, AppID: s.AppID, Clock: t.clock, Transport: t.base})
	if err != nil {
		return nil, err
	}
	revoked := slices.Contains(out.VersionStages, "PATROL_REVOKED") && !slices.Contains(out.VersionStages, "PATROL_REVOKING")
	return &credential{Secret: s, key: key, revoked: revoked, session: dfns.Session(s.AuthToken, s.CredID, key), keyless: dfns.Session(s.AuthToken, s.CredID, nil)}, nil
}

// user is the id of the token's Dfns user.
func (c *credential) user() string { return cmp.Or(c.UserID, c.session.Claims().UserID) }

// remoteKey bounds a signature in KMS, and marks its failure as the key's.
type remoteKey struct{ *kmssigner.Signer }

func (k remoteKey) SignMessage(ctx context.Context, message []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	signature, err := k.Signer.SignMessage(ctx, message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errKeyFails, err)
	}
	return signature, nil
}
