package rotation

import (
	"context"
	"errors"
	"slices"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
)

var errDeleted = errors.New("it is scheduled for deletion: bring it back with `aws secretsmanager restore-secret`")

// Survey reads the named secrets, or every managed one, and calls only Secrets
// Manager. A secret that cannot be read comes back with the cause in Blocked.
func (e *Engine) Survey(ctx context.Context, names []string) ([]State, error) {
	if len(names) > 0 {
		states := make([]State, len(names))
		each(len(names), func(i int) { states[i] = e.load(ctx, names[i], managed.Version{}) })
		seen := map[string]bool{}
		return slices.DeleteFunc(states, func(st State) bool {
			repeated := seen[st.Name]
			seen[st.Name] = true
			return repeated
		}), nil
	}
	secrets, err := e.store.List(ctx)
	if err != nil {
		return nil, err
	}
	readings := e.store.Currents(ctx, secrets)
	states := make([]State, len(secrets))
	for i, secret := range secrets {
		states[i] = newState(e.env.Settings, secret, readings[secret.ARN])
		states[i].listed = true
	}
	return states, nil
}

// load reads one secret afresh. It spares the read of the value if known is still current.
func (e *Engine) load(ctx context.Context, name string, known managed.Version) State {
	secret, err := e.store.Describe(ctx, name)
	read := managed.Reading{Version: known, Err: err}
	switch {
	case err != nil:
		secret.Name = managed.FullName(e.env.SecretPrefix, redact.Text(name))
	case secret.Deleted:
		read.Err = errDeleted
	case known.ID == "" || known.ID != secret.Labels[managed.Current]:
		read.Version, read.Err = e.store.Current(ctx, secret.ARN)
	}
	return newState(e.env.Settings, secret, read)
}
