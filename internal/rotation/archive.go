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

// archiveListed is archive for a token from the list. An inactive one may be
// archived already, and Dfns does not say how it refuses to archive it twice.
func (r *run) archiveListed(ctx context.Context, t pat.Token, why string) error {
	err := r.archive(ctx, t.ID, why)
	if status := pat.Status(err); !t.Active && (status == http.StatusBadRequest || status == http.StatusConflict || status == http.StatusGone) {
		return nil
	}
	return err
}
