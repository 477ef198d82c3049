package rotation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/redact"
)

// Event is a request to rotate. The zero Event is the schedule's tick.
type Event struct {
	Secrets []string `json:"secrets,omitempty"`
	Force   bool     `json:"force,omitempty"`
	Revoke  bool     `json:"revoke,omitempty"`
	DryRun  bool     `json:"dryRun,omitempty"`
	// ReturnFailures leaves failed secrets to the result, which Lambda would drop for an error.
	ReturnFailures bool `json:"returnFailures,omitempty"`

	// One step of Secrets Manager's own rotation.
	Step          string        `json:"Step,omitempty"`
	SecretID      string        `json:"SecretId,omitempty"`
	VersionID     string        `json:"ClientRequestToken,omitempty"`
	RotationToken redact.String `json:"RotationToken,omitzero"`
}

// The steps of a native rotation.
const (
	createSecret = "createSecret"
	setSecret    = "setSecret"
	testSecret   = "testSecret"
	finishSecret = "finishSecret"
)

const eventExample = `send {} or, for example, {"secrets": ["patrol/app"], "force": true}`

// ParseEvent reads the function's payload. A field that it does not know is an
// error, since a misspelt dryRun must not rotate; only AWS's own events may carry more.
func ParseEvent(payload []byte) (Event, error) {
	payload = bytes.TrimSpace(bytes.TrimPrefix(payload, []byte("\ufeff")))
	if len(payload) == 0 {
		return Event{}, nil
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(payload, &fields) != nil {
		return Event{}, errors.New("the event is not a JSON object: " + eventExample)
	}
	var ev Event
	if err := json.Unmarshal(payload, &ev); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return Event{}, fmt.Errorf("event field %q holds a %s where a %s belongs: %s", wrong.Field, wrong.Value, wrong.Type, eventExample)
		}
		return Event{}, errors.New("the event has a field of the wrong type: " + eventExample)
	}
	fromAWS := ev.Step != "" || fields["detail-type"] != nil || fields["source"] != nil
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		switch strings.ToLower(name) {
		case "force", "revoke", "dryrun", "returnfailures":
		case "secrets":
			if len(ev.Secrets) == 0 {
				return Event{}, errors.New(`event field "secrets" is empty: name a secret, or leave the field out to mean all of them`)
			}
		default:
			if !fromAWS {
				return Event{}, fmt.Errorf("event field %q is unknown: use secrets, force, revoke or dryRun, or Step for a native rotation", redact.Text(name))
			}
		}
	}
	return ev, ev.check()
}

func (ev Event) check() error {
	switch {
	case slices.ContainsFunc(ev.Secrets, func(name string) bool { return strings.TrimSpace(name) == "" }):
		return errors.New(`event field "secrets" holds an empty name: give each secret's name or ARN`)
	case ev.Step == "" && ev.Revoke && len(ev.Secrets) == 0:
		return errors.New(`"revoke" needs "secrets": name the secrets whose tokens are to go`)
	case ev.Step == "":
		return nil
	case !slices.Contains([]string{createSecret, setSecret, testSecret, finishSecret}, ev.Step):
		return fmt.Errorf(`event field "Step" is %q: use %s, %s, %s or %s`, redact.Text(ev.Step, ev.RotationToken), createSecret, setSecret, testSecret, finishSecret)
	case ev.SecretID == "" || ev.VersionID == "":
		return errors.New(`"Step" needs "SecretId" and "ClientRequestToken"`)
	case ev.Secrets != nil || ev.Force || ev.Revoke || ev.DryRun || ev.ReturnFailures:
		return errors.New(`"Step" does not go with "secrets", "force", "revoke", "dryRun" or "returnFailures": send them as separate events`)
	}
	return nil
}

// coversAll reports whether the event is about every managed secret.
func (ev Event) coversAll() bool { return ev.Step == "" && len(ev.Secrets) == 0 }
