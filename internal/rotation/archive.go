package rotation

import (
	"context"
	"net/http"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// discard archives a token that is certain never to have been stored.
func (r *run) discard(t *dfnscreds.Secret) {
	if err := r.archive(r.cleanup, t.TokenID, "never stored"); err != nil {
		r.warn("archive token "+t.TokenID, err)
	}
}

func (r *run) archive(ctx context.Context, tokenID, why string) error {
	session, err := r.session()
	if err == nil {
		err = session.Archive(ctx, tokenID)
	}
	if err == nil {
		r.log.Info("token archived", "tokenId", tokenID, "why", why)
	}
	return err
}

// perhapsArchived reports whether err may only mean that t was archived before.
// Dfns may list such a token as inactive, and does not say how it refuses a second archive.
func perhapsArchived(t pat.Token, err error) bool {
	status := pat.Status(err)
	return !t.Active && (status == http.StatusBadRequest || status == http.StatusConflict || status == http.StatusGone)
}
