package rotation

import (
	"context"
	"errors"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// storeToken is the one way that a token is stored. where says in which version, and under which label.
func storeToken(ctx context.Context, store *managed.Store, token *dfnscreds.Secret, where managed.Write) error {
	value, err := token.Encode()
	if err != nil {
		return err
	}
	where.Value, where.Hide = redact.New(string(value)), []redact.String{token.AuthToken, token.PrivateKey}
	return store.Put(ctx, where)
}

// giveUp discards a token after writeErr. If the write may have happened,
// consumers may hold the token, so it is left for a later sweep to judge.
func giveUp(login *login, token *dfnscreds.Secret, writeErr error) {
	if !errors.Is(writeErr, managed.ErrMaybeStored) {
		login.discard(token.TokenID)
	}
}

// dropLabel takes a label off a version, unless it has gone from there already.
func dropLabel(ctx context.Context, store *managed.Store, arn, label, versionID string) error {
	if versionID == "" {
		return nil
	}
	if err := store.MoveLabel(ctx, arn, label, versionID, ""); !errors.Is(err, managed.ErrLabelMoved) {
		return err
	}
	return nil
}
