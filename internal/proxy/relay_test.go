package proxy

import (
	"context"
	"net/http"
	"testing"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// The moment between signing and sending is too short to hit from outside.
func TestAWriteWhoseCallerLeftAsItWasSignedIsNotSent(t *testing.T) {
	ctx := context.WithValue(t.Context(), passageKey{}, passage{letGo: func() bool { return false }})
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "/wallets/wa-1/transfers", nil)
	want.NoError(t, err)
	req.Header.Set(pat.UserActionHeader, "signed")
	_, notSent, err := pat.SendTraced(seeThrough{}, req, nil) //nolint:bodyclose // it fails
	want.Error(t, err, "caller has gone")
	want.Equal(t, "not sent", notSent, true)
}
