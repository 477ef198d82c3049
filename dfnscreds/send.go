package dfnscreds

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// MaxReply is the size limit of a write's reply, which is read whole and may quote the request.
const MaxReply = MaxBody + 1<<20

// call is a caller's request, read whole.
type call struct {
	*http.Request
	write         bool
	body, payload []byte // payload is the part that is signed
}

// stopped is the error of a write that failed before it was sent, or of a read.
func (c call) stopped(err error) error {
	if c.write {
		return failed(ErrNotSent, err)
	} else if errors.Is(err, ErrNotSent) || errors.Is(err, ErrOutcomeUnknown) {
		return failed(nil, err)
	}
	return err
}

// RoundTrip authenticates req, signs it if it is a write, and sends it.
func (t *Transport) RoundTrip(req *http.Request) (resp *http.Response, err error) {
	call := call{Request: req, write: pat.IsWrite(cmp.Or(req.Method, http.MethodGet))}
	call.body, err = readBody(req)
	if req.Response != nil && req.Response.Header.Get(OutcomeHeader) != "" { // an http.Client is following a write's redirect
		return nil, failed(ErrOutcomeUnknown, errors.New("Dfns answered it with a redirect, which is not followed")) //nolint:staticcheck // a name
	}
	if err == nil {
		call.payload, err = signedPart(req.Header.Get("Content-Type"), call.body, t.sdk != nil)
	}
	if t.sdk != nil && call.write {
		giveBack, refusal := t.sdk.spend(call, err)
		if refusal != nil {
			return nil, refusal
		}
		defer func() {
			if Outcome(resp, err) == NotSent {
				giveBack()
			}
		}()
	}
	if err != nil {
		return nil, call.stopped(err)
	}
	if resp, err = t.sendWithFreshToken(call); err == nil {
		resp.Request = req // ours holds the bearer
	}
	return resp, err
}

// sendWithFreshToken sends the call, and once more if Dfns refuses a token that has been replaced.
func (t *Transport) sendWithFreshToken(call call) (*http.Response, error) {
	token, err := t.cache.get(call.Context(), nil)
	if err != nil {
		return nil, call.stopped(err)
	}
	resp, repeatable, err := t.send(token, call)
	if !repeatable {
		return resp, err
	}
	next, readErr := t.cache.get(call.Context(), token)
	if readErr != nil || next == token {
		return resp, err
	}
	again, _, againErr := t.send(next, call)
	unused := resp
	if Outcome(resp, err) == Answered && Outcome(again, againErr) == NotSent { // the write did go out, the first time
		unused, again, againErr = again, resp, nil
	}
	if unused != nil {
		_ = unused.Body.Close()
	}
	return again, againErr
}

// send makes one attempt with one token. repeatable means that it got a 401, and is known to have changed nothing.
func (t *Transport) send(token *credential, call call) (resp *http.Response, repeatable bool, err error) {
	req, err := t.address(token, call)
	if err != nil {
		return nil, false, call.stopped(err)
	}
	if t.sdk != nil {
		if resp := t.sdk.answer(req, call.body); resp != nil {
			return resp, false, nil
		}
	}
	// An SDK decides for itself when to try again, so it gets Dfns's refusal to sign.
	err = token.session.Authorize(req.Context(), req.Header, pat.Write{Method: req.Method, Path: req.URL.EscapedPath(), Body: call.payload}, t.sdk != nil)
	if call.write && req.Context().Err() == nil {
		token.health.signed(err)
	}
	if err != nil {
		refusal := ownRefusal(err)
		repeatable = pat.Status(refusal) == http.StatusUnauthorized
		if reply := pat.Reply(refusal); reply != nil && t.sdk != nil {
			reply.Header = withOutcome(reply.Header, NotSent)
			return reply, repeatable, nil
		}
		return nil, repeatable, call.stopped(fmt.Errorf("sign it: %w", err))
	}
	if call.write {
		resp, err = sendWrite(t.base, req, call.body)
	} else if resp, err = sendRead(t.base, req, call.body); err != nil {
		err = call.stopped(err)
	}
	if err != nil {
		return nil, false, err
	}
	var refusal error
	if resp.StatusCode == http.StatusBadRequest || resp.StatusCode == http.StatusUnauthorized {
		refusal = token.session.Refusal(req, *resp, peekBody(resp))
	}
	token.health.answered(resp.StatusCode, refusal)
	// Only Dfns's own 401 shows that a write was not performed. A gateway's may come after it.
	return resp, resp.StatusCode == http.StatusUnauthorized && (!call.write || pat.TurnedAway(refusal)), nil
}

// ownRefusal returns an error of signing if it is itself a refusal, and otherwise nil. One deeper in the chain is another request's.
func ownRefusal(err error) error {
	if _, ok := err.(*pat.Error); ok { //nolint:errorlint // on purpose
		return err
	}
	return nil
}

// address returns a copy of the call for the token's Dfns, with no credential of the caller's.
func (t *Transport) address(token *credential, call call) (*http.Request, error) {
	req := call.Clone(call.Context())
	base, _ := url.Parse(token.BaseURL) // Parse has checked it
	if req.URL.Scheme == "" && req.URL.Host == "" {
		req.URL.Scheme, req.URL.Host, req.URL.Path = base.Scheme, base.Host, "/"+strings.TrimPrefix(req.URL.Path, "/")
	}
	if origin(req.URL) != origin(base) || req.URL.Opaque != "" {
		return nil, fmt.Errorf("%w: the request is for %s, and secret %s is for %s", ErrWrongHost, origin(req.URL), t.secretID, token.BaseURL)
	}
	for _, value := range take(req.Header, "Authorization") {
		for word := range strings.FieldsSeq(value) {
			// Only a token of Dfns's making names a user, so any placeholder passes.
			if user := pat.ClaimsOf(redact.New(word)).UserID; user != "" && user != token.user() && !t.anyBearer {
				return nil, fmt.Errorf("%w: send user %.80q's requests through another client, or use WithAnyBearer if you mean it", ErrForeignBearer, user)
			}
		}
	}
	if take(req.Header, pat.UserActionHeader); req.Header == nil {
		req.Header = http.Header{}
	}
	if len(call.body) > 0 && req.Header.Get("Content-Type") == "" {
		req.Header.Set("Content-Type", "application/json")
	}
	req.Host = "" // it could send the request elsewhere behind a shared front end
	req.Method = cmp.Or(req.Method, http.MethodGet)
	return req, nil
}

// take removes a header, however its name is spelt, and returns its values.
func take(h http.Header, name string) (values []string) {
	for key := range h {
		if strings.EqualFold(key, name) {
			values = append(values, h[key]...)
			delete(h, key)
		}
	}
	return values
}

func origin(u *url.URL) string {
	port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	return u.Scheme + "://" + strings.ToLower(u.Hostname()) + ":" + port
}

func sendRead(base http.RoundTripper, req *http.Request, body []byte) (*http.Response, error) {
	req.GetBody, req.Body, req.ContentLength = nil, nil, int64(len(body))
	if len(body) > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, _ = req.GetBody()
	}
	resp, err := base.RoundTrip(req)
	if err == nil {
		resp.Header.Del(OutcomeHeader) // it is ours to set, and only on a write
	}
	return resp, err
}

// sendWrite returns a reply only when it has all of it, since a part tells the caller nothing.
func sendWrite(base http.RoundTripper, req *http.Request, body []byte) (*http.Response, error) {
	resp, notSent, err := pat.SendTraced(base, req, body)
	if notSent {
		return nil, failed(ErrNotSent, err)
	} else if err != nil {
		return nil, failed(ErrOutcomeUnknown, err)
	}
	defer resp.Body.Close()
	reply, err := readAll(resp.Body, resp.ContentLength, MaxReply)
	// A reply that ends where its connection does has only its own syntax to show that it is whole.
	endsAtClose := resp.Close && resp.ContentLength < 0 && len(resp.TransferEncoding) == 0 && resp.Header.Get("Content-Encoding") == ""
	if err == nil && endsAtClose && strings.Contains(resp.Header.Get("Content-Type"), "json") && !json.Valid(reply) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, failed(ErrOutcomeUnknown, fmt.Errorf("its reply, with status %d, did not arrive whole: %w", resp.StatusCode, err))
	}
	whole := *resp
	whole.Body, whole.ContentLength, whole.Header = io.NopCloser(bytes.NewReader(reply)), int64(len(reply)), withOutcome(resp.Header, Answered)
	return &whole, nil
}

func withOutcome(h http.Header, outcome string) http.Header {
	if h == nil {
		h = http.Header{}
	}
	h.Set(OutcomeHeader, outcome)
	return h
}
