package managed

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/internal/redact"
)

var (
	// ErrMaybeStored means that a write may have happened, or may still happen.
	ErrMaybeStored = errors.New("the write to Secrets Manager may or may not have happened")
	// ErrLabelMoved means that the label was not on the version that it was to leave.
	ErrLabelMoved = errors.New("the staging label has moved")
)

// TakenError means that the version id already holds another value.
type TakenError struct {
	By Version // zero if it is too new to be read
}

func (*TakenError) Error() string { return "another value has that version id" }

// Write is a new version of a secret.
type Write struct {
	ARN, VersionID, Label string
	Value                 redact.String
	RotationToken         redact.String
	// Hide lists the credentials inside Value, to keep them out of errors.
	Hide []redact.String
}

// Put stores a version, and recognises its own write behind an error. Unless it
// returns nil or ErrMaybeStored, the value is certain not to have been stored.
func (s *Store) Put(ctx context.Context, w Write) error {
	in := &secretsmanager.PutSecretValueInput{
		SecretId:           &w.ARN,
		ClientRequestToken: &w.VersionID,
		SecretString:       aws.String(w.Value.Reveal()),
		VersionStages:      []string{w.Label},
		RotationToken:      optional(w.RotationToken.Reveal()),
	}
	var attempts doubtfulAttempts
	_, err := s.api.PutSecretValue(ctx, in, func(o *secretsmanager.Options) {
		attempts.next, o.HTTPClient = o.HTTPClient, &attempts
	})
	if err == nil {
		return nil
	}
	_, taken := errors.AsType[*types.ResourceExistsException](err)
	err = redact.Error(err, append(w.Hide, w.Value, w.RotationToken)...)
	if !taken && !attempts.seen {
		return fmt.Errorf("store the token: %w", err)
	}
	switch there, readErr := s.Version(ctx, w.ARN, w.VersionID); {
	case there.ID != "" && there.Value.Reveal() == w.Value.Reveal():
		return nil // a retry met our own first attempt
	case there.ID != "" || taken && readErr == nil:
		return &TakenError{By: there}
	case taken && !attempts.seen:
		return readErr
	}
	// Not finding it proves nothing: reads lag, and a request can arrive late.
	return fmt.Errorf("%w: %w", ErrMaybeStored, err)
}

// doubtfulAttempts notes any attempt that was not plainly refused. The SDK
// reports only its last attempt, and a refusal there says nothing of an earlier
// one whose reply was lost.
type doubtfulAttempts struct {
	next secretsmanager.HTTPClient
	seen bool
}

func (d *doubtfulAttempts) Do(req *http.Request) (*http.Response, error) {
	resp, err := d.next.Do(req)
	if err != nil || resp.StatusCode/100 != 4 {
		d.seen = true
	}
	return resp, err
}

// MoveLabel moves label between two versions, either of which may be empty. It
// is a compare-and-swap: it fails with ErrLabelMoved if from is wrong.
func (s *Store) MoveLabel(ctx context.Context, arn, label, from, to string) error {
	_, err := s.api.UpdateSecretVersionStage(ctx, &secretsmanager.UpdateSecretVersionStageInput{
		SecretId: &arn, VersionStage: &label, RemoveFromVersionId: optional(from), MoveToVersionId: optional(to),
	})
	if _, moved := errors.AsType[*types.InvalidParameterException](err); moved {
		return fmt.Errorf("%w: %w", ErrLabelMoved, err)
	} else if err != nil {
		return fmt.Errorf("move %s: %w", label, err)
	}
	return nil
}

func optional(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}
