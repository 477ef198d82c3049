// Package kmssigner signs messages with an AWS KMS key, in the forms that Dfns accepts.
package kmssigner

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/patrol-rotator/patrol/internal/awsregion"
)

// maxMessage is the most that KMS signs as a RAW message.
const maxMessage = 4096

const supported = "use a SIGN_VERIFY key with spec ECC_NIST_P256, ECC_NIST_EDWARDS25519 or RSA_*"

// API is the part of the KMS client that a Signer needs.
type API interface {
	GetPublicKey(context.Context, *kms.GetPublicKeyInput, ...func(*kms.Options)) (*kms.GetPublicKeyOutput, error)
	Sign(context.Context, *kms.SignInput, ...func(*kms.Options)) (*kms.SignOutput, error)
}

// Signer is one KMS key. It has the shape of crypto.MessageSigner with a
// context, which that interface lacks. It is safe for concurrent use.
// A key that is given by ARN is called in its own region.
type Signer struct {
	api       API
	arn       string
	public    crypto.PublicKey
	algorithm types.SigningAlgorithmSpec
}

// New fetches the public key of keyID (an id, ARN or alias) and fails if Dfns
// could not use it. The Signer stays with that key even if the alias moves.
func New(ctx context.Context, api API, keyID string) (*Signer, error) {
	out, err := api.GetPublicKey(ctx, &kms.GetPublicKeyInput{KeyId: &keyID}, inRegionOf(keyID))
	if err != nil {
		return nil, fmt.Errorf("KMS key %q: check that it is an enabled asymmetric key, in this region unless given by ARN, and that kms:GetPublicKey is allowed: %w", keyID, err)
	}
	if out.KeyUsage != types.KeyUsageTypeSignVerify {
		return nil, fmt.Errorf("KMS key %q is for %s: %s", keyID, out.KeyUsage, supported)
	}
	// The key itself decides, since emulators leave KeySpec empty.
	public, _ := x509.ParsePKIXPublicKey(out.PublicKey)
	algorithm := algorithmFor(public)
	if algorithm == "" || len(out.SigningAlgorithms) > 0 && !slices.Contains(out.SigningAlgorithms, algorithm) {
		return nil, fmt.Errorf("KMS key %q has spec %q, which patrol cannot use with Dfns: %s", keyID, out.KeySpec, supported)
	}
	return &Signer{api: api, arn: aws.ToString(out.KeyId), public: public, algorithm: algorithm}, nil
}

// Known returns a Signer for a key whose ARN and algorithm were recorded
// earlier. It needs only kms:Sign, and its Public is nil.
func Known(api API, arn, algorithm string) *Signer {
	return &Signer{api: api, arn: arn, algorithm: types.SigningAlgorithmSpec(algorithm)}
}

func inRegionOf(keyID string) func(*kms.Options) {
	return func(o *kms.Options) { o.Region = awsregion.For(keyID, o.Region) }
}

func algorithmFor(public crypto.PublicKey) types.SigningAlgorithmSpec {
	switch key := public.(type) {
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P256() {
			return types.SigningAlgorithmSpecEcdsaSha256
		}
	case *rsa.PublicKey:
		return types.SigningAlgorithmSpecRsassaPkcs1V15Sha256
	case ed25519.PublicKey:
		return types.SigningAlgorithmSpecEd25519Sha512
	}
	return ""
}

// Public returns the public key, without a call to KMS.
func (s *Signer) Public() crypto.PublicKey { return s.public }

// ARN returns the key's ARN.
func (s *Signer) ARN() string { return s.arn }

// Algorithm returns the KMS name of the signing algorithm.
func (s *Signer) Algorithm() string { return string(s.algorithm) }

// SignMessage signs the whole message, not a digest, within ctx's deadline.
func (s *Signer) SignMessage(ctx context.Context, message []byte) ([]byte, error) {
	if len(message) > maxMessage {
		return nil, fmt.Errorf("KMS signs at most %d bytes, and this message has %d", maxMessage, len(message))
	}
	out, err := s.api.Sign(ctx, &kms.SignInput{
		KeyId:            &s.arn,
		Message:          message,
		MessageType:      types.MessageTypeRaw,
		SigningAlgorithm: s.algorithm,
	}, inRegionOf(s.arn))
	if err != nil {
		return nil, fmt.Errorf("sign with %s: %w", s.arn, err)
	}
	return out.Signature, nil
}
