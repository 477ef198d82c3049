package pat

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/redact"
)

var (
	// ErrSSO means that Dfns wants the user to log in through single sign-on.
	ErrSSO = errors.New("this Dfns user must log in through SSO, which a key cannot do: turn off the SSO requirement for patrol's user")
	// ErrNotEnrolled means that Dfns does not offer the credential that was to sign.
	ErrNotEnrolled = errors.New("the key is not an active credential in Dfns")
	// ErrTooLarge means that a reply or a file is past its size limit.
	ErrTooLarge = errors.New("it is larger than the limit")
)

// What to do about a refusal, for an error and for doctor to say alike.
const (
	// AddressFix is for a 403 to a call that needs no permission.
	AddressFix = "if the organisation has an IP allow list in Dfns, add the address that this call came from (the stack's VpcSubnetIds gives its functions a fixed one)"
	// PlanFix is for a 402.
	PlanFix = "ask Dfns to add this to the organisation's plan"
)

// Error is the refusal of a call, by Dfns or by something in front of it. Status 202 is one too: a policy holds the
// action, and it has not happened. It carries no credential.
type Error struct {
	Call       string // method and path
	Status     int
	ID         string // what Dfns support asks for
	Message    string
	RetryAfter time.Duration

	fromDfns  bool // the reply is in Dfns's error format, so it is not a gateway's or a firewall's
	anonymous bool // the call had no bearer, so no permission was lacking
	reply     *http.Response
}

// Reply returns the refusal in err as Dfns sent it, or nil. Its body may quote a credential, and can be read once.
func Reply(err error) *http.Response {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.reply
	}
	return nil
}

func (e *Error) Error() string {
	s := fmt.Sprintf("Dfns answered %d to %s", e.Status, e.Call)
	if e.Message != "" {
		s += fmt.Sprintf(": %q", e.Message)
	}
	if e.ID != "" {
		s += fmt.Sprintf(" (error id %q)", e.ID)
	}
	if !e.fromDfns && e.Status/100 == 4 {
		s += " (the reply is not in Dfns's format, so it may be from a gateway or a firewall on the way)"
	}
	switch {
	case e.Status == http.StatusAccepted:
		s += "; a Dfns policy holds it for approval, so it has not happened, and patrol cannot wait: reject the approval, and change that policy " +
			"(no policy can exempt a user, but one on Permissions:Assign can list the roles that it covers)"
	case e.Status == http.StatusPaymentRequired:
		s += "; " + PlanFix
	case e.Status == http.StatusForbidden && e.anonymous:
		s += "; " + AddressFix
	case e.Status/100 == 3:
		s += "; redirects are not followed: set DFNS_API_URL to the API's own address"
	case e.Status == http.StatusTooManyRequests:
		s += "; the organisation's request quota is used up"
	case e.Status == http.StatusUnauthorized:
		s += "; check the credential, and that DFNS_API_URL is the organisation's region"
	}
	return s
}

// NoReplyError means that no usable reply came, so the call may or may not have happened.
type NoReplyError struct {
	Call string
	Err  error
}

func (e *NoReplyError) Error() string {
	return fmt.Sprintf("no usable reply from Dfns to %s: %v", e.Call, e.Err)
}

func (e *NoReplyError) Unwrap() error { return e.Err }

// Status returns the HTTP status of the refusal in err, or 0 if there is none.
func Status(err error) int {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return 0
}

// FromDfns reports whether err is a refusal in Dfns's own format, and not a gateway's or a firewall's page.
func FromDfns(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.fromDfns
}

// dfnsStatus is Status for a refusal that is Dfns's own, and 0 for any other. Any server on the way can send a status.
func dfnsStatus(err error) int {
	if FromDfns(err) {
		return Status(err)
	}
	return 0
}

// Denied reports whether Dfns withholds a call: from this caller, or from the organisation's plan.
func Denied(err error) bool {
	return dfnsStatus(err) == http.StatusForbidden || dfnsStatus(err) == http.StatusPaymentRequired
}

// Absent reports whether Dfns says that what a call names never existed, or was deleted.
func Absent(err error) bool {
	return dfnsStatus(err) == http.StatusNotFound || dfnsStatus(err) == http.StatusGone
}

// TurnedAway reports whether Dfns does not accept the caller at all. Nothing else shows that a bearer is dead.
func TurnedAway(err error) bool {
	return dfnsStatus(err) == http.StatusUnauthorized || UserDeactivated(err)
}

// UserDeactivated reports whether Dfns says that the caller's user is deactivated, which it may with a 400.
func UserDeactivated(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && strings.Contains(strings.ToLower(e.Message), "user account has been deactivated")
}

// errorBody is today's error reply, or the older one with only a message.
type errorBody struct {
	Error struct {
		ID      string `json:"id"`
		Message string `json:"message"`
	} `json:"error"`
	Message string `json:"message"`
}

func (c *Client) refusal(r request, resp *http.Response) *Error {
	var body errorBody
	raw, err := io.ReadAll(Limit(resp.Body, maxReply))
	_ = json.Unmarshal(raw, &body) // a gateway's page is not JSON
	// The older format is a message alone, which a gateway sends too. So it counts only if it says more
	// than the status, and for a 404, which would end a revocation, only on an older deployment.
	absent := resp.StatusCode == http.StatusNotFound || resp.StatusCode == http.StatusGone
	olderFormat := body.Message != "" && !strings.EqualFold(body.Message, http.StatusText(resp.StatusCode)) && (!absent || c.AppID != "")
	e := &Error{
		Call:    r.String(),
		Status:  resp.StatusCode,
		ID:      excerpt(body.Error.ID, r.bearer, r.action),
		Message: excerpt(cmp.Or(body.Error.Message, body.Message), r.bearer, r.action),

		fromDfns:  body.Error.Message != "" || body.Error.ID != "" || olderFormat,
		anonymous: r.bearer.IsZero(),
	}
	if whole := *resp; err == nil {
		whole.Body, whole.Request, e.reply = io.NopCloser(bytes.NewReader(raw)), nil, &whole
	}
	after := resp.Header.Get("Retry-After")
	if seconds, err := strconv.ParseInt(after, 10, 32); err == nil {
		e.RetryAfter = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(after); err == nil {
		e.RetryAfter = at.Sub(c.Now())
	} else if reset, err := strconv.ParseInt(resp.Header.Get("X-Ratelimit-Reset"), 10, 64); err == nil && e.Status == http.StatusTooManyRequests {
		e.RetryAfter = min(time.Unix(reset, 0).Sub(c.Now()), time.Minute) // the quota's window
	}
	return e
}

// excerpt redacts before it shortens, so that no half of a credential survives.
func excerpt(text string, known ...redact.String) string {
	const most = 300
	if text = redact.Text(text, known...); len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "…"
	}
	return text
}

// refusalOf returns the refusal in err if it answers call itself, and not a step of signing it.
func refusalOf(err error, call string) *Error {
	if e, ok := errors.AsType[*Error](err); ok && e.Call == call {
		return e
	}
	return nil
}
