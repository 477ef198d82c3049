package rotation

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/text"
)

var errDeleted = errors.New("it is scheduled for deletion: bring it back with `aws secretsmanager restore-secret`")

// reader reads the managed secrets, and changes nothing.
type reader struct {
	store        *managed.Store
	prefix       string
	allowedRoles []string
}

// survey reads the named secrets afresh or, with no names, all of them from a listing that can be minutes old.
func (r reader) survey(ctx context.Context, names []string) ([]plan.Secret, error) {
	if len(names) > 0 {
		secrets := make([]plan.Secret, len(names))
		Each(len(names), func(i int) { secrets[i] = r.load(ctx, names[i], managed.Version{}) })
		seen := map[string]bool{}
		return slices.DeleteFunc(secrets, func(secret plan.Secret) bool {
			repeated := seen[secret.Name]
			seen[secret.Name] = true
			return repeated
		}), nil
	}
	listed, err := r.store.List(ctx)
	if err != nil {
		return nil, err
	}
	readings := r.store.Currents(ctx, listed)
	secrets := make([]plan.Secret, len(listed))
	for i, metadata := range listed {
		secrets[i] = plan.NewSecret(metadata, readings[metadata.ARN], r.allowedRoles)
	}
	return secrets, nil
}

// load reads one secret afresh. It spares the read of the value if known is still current.
func (r reader) load(ctx context.Context, name string, known managed.Version) plan.Secret {
	metadata, err := r.store.Describe(ctx, name)
	reading := managed.Reading{Version: known, Err: err}
	switch {
	case err != nil:
		metadata = managed.Secret{Name: managed.FullName(r.prefix, redact.Text(name)), Labels: map[string]string{}}
	case metadata.Deleted:
		reading.Err = errDeleted
	case known.ID == "" || known.ID != metadata.Labels[managed.Current]:
		reading.Version, reading.Err = r.store.Current(ctx, metadata.ARN)
	}
	return plan.NewSecret(metadata, reading, r.allowedRoles)
}

// versions returns the secret holding each of its versions that can be read. The error names those that cannot.
// A version's value never changes, so those in known are not read again.
func (r reader) versions(ctx context.Context, secret plan.Secret, known []plan.Secret) ([]plan.Secret, error) {
	history, err := r.store.History(ctx, secret.ARN)
	// The listing may have failed, or may lag behind the labels. It then does not say which version is current.
	if !slices.ContainsFunc(history, func(version managed.Version) bool { return version.ID == secret.Current.ID }) {
		for i := range history {
			history[i].Labels = slices.DeleteFunc(history[i].Labels, func(label string) bool { return label == managed.Current })
		}
	}
	for _, id := range []string{secret.Current.ID, secret.Labels[managed.Revoking], secret.Labels[managed.Revoked]} {
		if id != "" && !slices.ContainsFunc(history, func(version managed.Version) bool { return version.ID == id }) {
			history = append(history, managed.Version{ID: id})
		}
	}
	versions, errs := make([]plan.Secret, len(history)), make([]error, len(history))
	Each(len(history), func(i int) {
		version := secret.Current
		if k := slices.IndexFunc(known, func(k plan.Secret) bool { return k.Current.ID == history[i].ID }); k >= 0 {
			version = known[k].Current
		} else if history[i].ID != version.ID {
			version, errs[i] = r.store.Version(ctx, secret.ARN, history[i].ID)
		}
		if version.ID == "" && errs[i] == nil && history[i].ID == secret.Labels[managed.Revoking] {
			errs[i] = errors.New("it is marked, and cannot be read yet")
		}
		version.Labels = history[i].Labels
		versions[i] = secret.Holding(version)
	})
	var unread []string
	for i, readErr := range errs {
		if readErr != nil {
			unread, err = append(unread, history[i].ID), readErr
		}
	}
	if unread != nil {
		err = fmt.Errorf("version %s: %w", text.Some(unread, 3), err)
	}
	return slices.DeleteFunc(versions, func(version plan.Secret) bool { return version.Current.ID == "" }), err
}
