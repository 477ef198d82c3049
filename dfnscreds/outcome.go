package dfnscreds

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/pat"
)

// OutcomeHeader is on the reply to every write, with one of the three outcomes.
const OutcomeHeader = "Patrol-Outcome"

// What became of a write.
const (
	// NotSent means that it did not happen, and is safe to repeat.
	NotSent = "not-sent"
	// Answered means that the status and body are Dfns's reply to it. After a 5xx it may still have happened.
	Answered = "answered"
	// Unknown means that it may have happened.
	Unknown = "unknown"
)

// Every error of a write matches exactly one of these two, and the error of a read matches neither.
// An http.Client's own Timeout hides the error, so take any but ErrNotSent for ErrOutcomeUnknown.
var (
	ErrNotSent        = pat.ErrNotSent
	ErrOutcomeUnknown = errors.New("the write's outcome is unknown, and it was not sent again: check in Dfns before you repeat it")
)

// The reasons why a request is refused before it is sent.
var (
	// ErrBadBody means that its body is not one that can be signed.
	ErrBadBody = errors.New("only a JSON body can be signed")
	// ErrWrongHost means that it was for somewhere other than the secret's baseUrl.
	ErrWrongHost = errors.New("the token is not for this host")
	// ErrForeignBearer means that it carried another Dfns user's token. See [WithAnyBearer].
	ErrForeignBearer = errors.New("the request carries another Dfns user's token, and would have been made as this service")
	// ErrBadUserAction means that its stand-in user action was for another request, or may have been
	// used. In the second case the error wraps ErrOutcomeUnknown, since this is a copy of a write that was sent.
	ErrBadUserAction = errors.New("a user action is good once, and only for the request that it was made for")
	// ErrExpired means that the secret's token is past its expiry, and has not been replaced.
	ErrExpired = errors.New("the token has expired")
)

// Outcome returns NotSent, Answered or Unknown for the results of a write. It is Unknown for a
// response that did not come from a write, and for joined errors unless each of them is NotSent.
func Outcome(resp *http.Response, err error) string {
	if resp == nil && notSent(err) {
		return NotSent
	} else if resp != nil && err == nil {
		if outcome := resp.Header.Get(OutcomeHeader); outcome == NotSent || outcome == Answered {
			return outcome
		}
	}
	return Unknown
}

// notSent is errors.Is for ErrNotSent, but it asks that of every branch and not of any.
func notSent(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return len(joined.Unwrap()) > 0 && !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !notSent(err) })
	}
	return err == ErrNotSent || err != nil && notSent(errors.Unwrap(err)) //nolint:errorlint // it walks the chain itself
}

// outcomeError is why a request has no reply. Its outcome is ErrNotSent, ErrOutcomeUnknown, or nil for a read.
// Its cause may hold the error of another write, from a context, a body or a base, so the cause is never unwrapped.
type outcomeError struct{ outcome, cause error }

func failed(outcome, cause error) error { return &outcomeError{outcome, cause} }

func (e *outcomeError) Error() string {
	text := e.cause.Error()
	for _, outcome := range []error{ErrNotSent, ErrOutcomeUnknown} {
		text = strings.ReplaceAll(text, outcome.Error(), "another request failed")
	}
	if e.outcome == nil {
		return text
	}
	return e.outcome.Error() + ": " + text
}

func (e *outcomeError) Unwrap() error { return e.outcome }

// As finds what the cause holds, unless that is why another write was not sent.
func (e *outcomeError) As(target any) bool {
	return (errors.Is(e.outcome, ErrNotSent) || !errors.Is(e.cause, ErrNotSent)) && errors.As(e.cause, target)
}

// Is matches what the cause does, apart from anything that would contradict the outcome.
func (e *outcomeError) Is(target error) bool {
	switch target {
	case ErrNotSent, ErrOutcomeUnknown:
		return false
	case ErrBadUserAction:
		return errors.Unwrap(e.cause) == target // one deeper in the chain is another request's
	case ErrBadBody, ErrWrongHost, ErrForeignBearer, ErrExpired:
		return errors.Is(e.outcome, ErrNotSent) && errors.Is(e.cause, target)
	}
	return errors.Is(e.cause, target)
}

// Timeout is for url.Error, which does not unwrap to find it.
func (e *outcomeError) Timeout() bool {
	var cause interface{ Timeout() bool }
	return errors.As(e.cause, &cause) && cause.Timeout()
}
