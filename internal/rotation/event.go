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
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// Event is a request to rotate. The zero Event is the schedule's tick.
type Event struct {
	Secrets []string `json:"secrets,omitempty"`
	Force   bool     `json:"force,omitempty"`
	Revoke  bool     `json:"revoke,omitempty"`
	DryRun  bool     `json:"dryRun,omitempty"`
	// Finish goes on with the secrets' revocations, which an earlier run cut short.
	Finish bool `json:"finish,omitempty"`
	// ReturnFailures leaves failed secrets to the result, which Lambda would drop for an error.
	// The CLI always sends it, so it also says that a run is a person's, and no tick.
	ReturnFailures bool `json:"returnFailures,omitempty"`

	// One step of Secrets Manager's own rotation.
	Step          string        `json:"Step,omitempty"`
	SecretID      string        `json:"SecretId,omitempty"`
	VersionID     string        `json:"ClientRequestToken,omitempty"`
	RotationToken redact.String `json:"RotationToken,omitzero"`
}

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
	var event Event
	if err := json.Unmarshal(payload, &event); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return Event{}, fmt.Errorf("event field %q holds a %s where a %s belongs: %s", wrong.Field, wrong.Value, wrong.Type, eventExample)
		}
		return Event{}, errors.New("the event has a field of the wrong type: " + eventExample)
	}
	fromAWS := event.Step != "" || fields["detail-type"] != nil || fields["source"] != nil
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		switch strings.ToLower(name) {
		case "force", "revoke", "finish", "dryrun", "returnfailures":
		case "secrets":
			if len(event.Secrets) == 0 {
				return Event{}, errors.New(`event field "secrets" is empty: name a secret, or leave the field out to mean all of them`)
			}
		default:
			if !fromAWS {
				return Event{}, fmt.Errorf("event field %q is unknown: use secrets, force, revoke or dryRun, or Step for a native rotation", redact.Text(name))
			}
		}
	}
	return event, event.check()
}

func (event Event) check() error {
	switch {
	case redact.Holds(event.Secrets...) || redact.Holds(event.SecretID, event.VersionID, event.Step):
		return errors.New("the event holds a bearer or a private key where a name belongs, so nothing was done: give a bearer to `patrol trace` to learn its secret's name")
	case slices.ContainsFunc(event.Secrets, func(name string) bool { return strings.TrimSpace(name) == "" }):
		return errors.New(`event field "secrets" holds an empty name: give each secret's name or ARN`)
	case event.Finish && (len(event.Secrets) == 0 || event.Force || event.Revoke || event.DryRun):
		return errors.New(`"finish" needs "secrets", and does not go with "force", "revoke" or "dryRun"`)
	case event.Step == "" && event.Revoke && len(event.Secrets) == 0:
		return errors.New(`"revoke" needs "secrets": name the secrets whose tokens are to go`)
	case event.Step == "":
		return nil
	case !slices.Contains([]plan.Step{plan.CreateSecret, plan.SetSecret, plan.TestSecret, plan.FinishSecret}, plan.Step(event.Step)):
		return fmt.Errorf(`event field "Step" is %q: use createSecret, setSecret, testSecret or finishSecret`, redact.Text(event.Step, event.RotationToken))
	case event.SecretID == "" || event.VersionID == "":
		return errors.New(`"Step" needs "SecretId" and "ClientRequestToken"`)
	case event.Secrets != nil || event.Force || event.Revoke || event.DryRun || event.ReturnFailures:
		return errors.New(`"Step" does not go with "secrets", "force", "revoke", "dryRun" or "returnFailures": send them as separate events`)
	}
	return nil
}

// isTick reports whether this is the schedule's run. Only that may tell the alarms that all is well, or a person that it is not.
func (event Event) isTick() bool {
	return event.Step == "" && len(event.Secrets) == 0 && !event.DryRun && !event.Force && !event.ReturnFailures
}

// serve is the door: nothing past it asks which flags the event had. It fails only if there is no secret to report on.
func (event Event) serve(run invocation) (Result, error) {
	chosen := selection{names: event.Secrets}
	if event.Revoke {
		chosen.demand = plan.Revocation(event.Force)
	} else if event.Force {
		chosen.demand = plan.Forced()
	}
	switch {
	case event.Step != "":
		return nativeStep{plan.Step(event.Step), event.SecretID, event.VersionID, event.RotationToken}.serve(run)
	case event.DryRun:
		return chosen.dryRun(run)
	case event.Revoke:
		return chosen.revoke(run)
	case event.Finish:
		return chosen.finish(run)
	}
	return chosen.keepFresh(run)
}
