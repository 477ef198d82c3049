package dfnscreds

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// Why requests cannot succeed. These name nothing, so that a health check may show them.
var (
	errNoToken        = errors.New("there is no unexpired token")
	errTokenRefused   = errors.New("the token is refused by Dfns")
	errUnconfirmed    = errors.New("a request was refused or the token was revoked, and Dfns has not accepted the token since")
	errKeyFails       = errors.New("the signing key cannot sign")
	errSigningRefused = errors.New("the signing of writes is refused by Dfns or a gateway before it")
)

var errRevoked = errors.New("the secret says that its token was revoked")

// Watch probes a failing token at once, again after firstProbe, and then at twice the interval, up to lastProbe.
const (
	firstProbe = 5 * time.Second
	lastProbe  = 30 * time.Second
)

// Ready returns nil unless the Transport has learnt that requests cannot succeed: it has
// no unexpired token, Dfns turns the token or its user away, or writes cannot be signed. An outage or a
// 429 at Dfns neither begins nor ends any of these. It makes no call, and its error names no secret or key.
func (t *Transport) Ready() error {
	token := t.cache.peek()
	if token == nil {
		return errNoToken
	}
	trouble, _ := token.health.trouble()
	return trouble
}

// Watch keeps the token and Ready up to date with no traffic, until ctx ends. It is for
// a long-running program, whose requests then never wait for a routine read of the secret.
// It calls Dfns only while Ready fails, and logs when that begins and ends.
func (t *Transport) Watch(ctx context.Context) {
	t.cache.watch(+1)
	defer t.cache.watch(-1)
	var was error
	var wait time.Duration
	var probed time.Time
	for tick := time.Tick(250 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		trouble, cause := errNoToken, error(nil)
		token, _ := t.cache.get(ctx, nil) // the cache logs a failed read
		if token != nil {
			trouble, cause = token.health.trouble()
		}
		switch {
		case ctx.Err() != nil || errors.Is(trouble, was):
		case trouble == nil:
			t.log.Info("ready again")
		default:
			wait = 0
			t.log.Warn("not ready", "reason", trouble.Error(), "error", redact.Error(cause))
		}
		if now := t.clock.Now(); token != nil && trouble != nil && now.Sub(probed) >= max(wait, firstProbe) {
			wait, probed = min(max(2*wait, firstProbe), lastProbe), now
			t.probe(ctx, token, trouble)
		}
		was = trouble
	}
}

// probe finds out whether a trouble is over, in the way that costs Dfns least. It writes nothing.
// A probe that gets no answer from Dfns changes nothing.
func (t *Transport) probe(ctx context.Context, token *credential, trouble error) {
	h := &token.health
	switch {
	case errors.Is(trouble, errKeyFails):
		_, err := token.key.SignMessage(ctx, []byte("patrol: can this key sign?"))
		h.set(&h.key, err)
	case errors.Is(trouble, errSigningRefused):
		_, err := token.session.TestSignature(ctx, token.TokenID)
		h.signed(err)
	default:
		if next, _ := t.cache.get(ctx, token); next != nil && next != token {
			return
		}
		_, err := token.keyless.TestSignature(ctx, token.TokenID)
		if err == nil || pat.Denied(ownRefusal(err)) { // a role that may not sign is still a token that Dfns knows
			h.set(&h.bearer, nil)
		} else {
			h.signed(err)
		}
	}
}

// health is what requests have shown about one token. Each field is the last error of its kind, until a success.
type health struct {
	mu                   sync.Mutex
	bearer, key, signing error
}

// trouble returns the worst that is known, and the error that showed it.
func (h *health) trouble() (trouble, cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case pat.TurnedAway(h.bearer):
		trouble = errTokenRefused
	case h.bearer != nil:
		trouble = errUnconfirmed
	case h.key != nil:
		trouble = errKeyFails
	case h.signing != nil:
		trouble = errSigningRefused
	}
	return trouble, cmp.Or(h.bearer, h.key, h.signing)
}

func (h *health) refused() bool {
	trouble, _ := h.trouble()
	return trouble != nil && !errors.Is(trouble, errKeyFails)
}

// answered learns from the reply to a caller's own request. A 401 that is not in Dfns's words is only a suspicion.
func (h *health) answered(status int, refusal error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch known, _ := errors.AsType[*pat.Error](h.bearer); {
	case known != nil && known.Call == http.MethodPost+" "+pat.ActionInitPath: // only a challenge ends that, since a read may need no token
	case pat.TurnedAway(refusal):
		h.bearer = refusal
	case status == http.StatusUnauthorized:
		h.bearer = cmp.Or(h.bearer, refusal)
	case status < http.StatusMultipleChoices:
		h.bearer = nil
	}
}

// signed learns from an attempt to sign a write. What the request itself may have caused, such as a 413, teaches nothing.
func (h *health) signed(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	refusal, _ := errors.AsType[*pat.Error](ownRefusal(err))
	_, unanswered := errors.AsType[*pat.NoReplyError](err)
	switch {
	case err == nil:
		h.bearer, h.key, h.signing = nil, nil, nil
	case unanswered: // the rest of its chain is the base's
	case errors.Is(err, errKeyFails):
		h.bearer, h.key = nil, err
	case errors.Is(err, pat.ErrNotEnrolled):
		h.bearer, h.signing = nil, err
	case refusal == nil:
	case refusal.Call == http.MethodPost+" "+pat.ActionPath &&
		(refusal.Status == http.StatusBadRequest || refusal.Status == http.StatusUnauthorized): // Dfns refuses the signature
		h.signing = err
	case pat.TurnedAway(err):
		h.bearer = err
	case refusal.Status == http.StatusUnauthorized:
		h.bearer = cmp.Or(h.bearer, err)
	case refusal.Status == http.StatusForbidden || pat.Denied(err):
		h.signing = err
	}
}

// suspect doubts the token until Dfns accepts it.
func (h *health) suspect(cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.bearer = cmp.Or(h.bearer, cause)
}

func (h *health) set(field *error, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	*field = err
}

// inheritKey is for a new token with the same key in KMS, which a rotation does not mend.
func (h *health) inheritKey(old *health) {
	old.mu.Lock()
	defer old.mu.Unlock()
	h.set(&h.key, old.key)
}
