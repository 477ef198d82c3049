package contract

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// The probes make a session's calls with none of its guards and fallbacks, so
// that Dfns's own answer is seen. They repeat only what was throttled.

// sign returns a user action for w, and does not spend it.
func (t *trial) sign(ctx context.Context, as *pat.Session, w pat.Write) (action redact.String, err error) {
	err = t.dfns.Outlast(ctx, func() error {
		action, err = as.Sign(ctx, w)
		return err
	})
	return action, err
}

// spend sends w as the login with this user action, whatever it was signed for.
func (t *trial) spend(ctx context.Context, w pat.Write, action redact.String) error {
	return t.dfns.Outlast(ctx, func() error { return t.login.Send(ctx, w, action, nil) })
}

// write signs and sends w. created, unless it is nil, takes the reply.
func (t *trial) write(ctx context.Context, as *pat.Session, w pat.Write, created *pat.Created) error {
	return t.dfns.Outlast(ctx, func() error {
		action, err := as.Sign(ctx, w)
		if err != nil {
			return err
		}
		return as.Send(ctx, w, action, created)
	})
}

// bareArchive is an archive that hides no refusal, as Session.Archive does a 404.
func (t *trial) bareArchive(ctx context.Context, as *pat.Session, id string) error {
	err := t.write(ctx, as, archiving(id), nil)
	if err == nil {
		t.toArchive[id] = false
		delete(t.deactivated, id)
	}
	return err
}

// challenge has a token start a user action, and returns the credential that Dfns offers it.
func (t *trial) challenge(ctx context.Context, made token) (credID string, err error) {
	keyless := t.dfns.Session(made.Bearer, made.CredID, nil)
	err = t.dfns.Outlast(ctx, func() error {
		credID, err = keyless.TestSignature(ctx, made.ID)
		return err
	})
	return credID, err
}

// refusal sorts the outcome of a call. It returns the status if Dfns refused
// that very call on its merits, 0 if Dfns performed it, and otherwise an error:
// an outage, the quota, a gateway's page or a refusal to sign says nothing about the call.
func refusal(err error, call string) (int, error) {
	e, ok := errors.AsType[*pat.Error](err)
	if ok && pat.FromDfns(err) && e.Call == call && e.Status/100 == 4 && e.Status != http.StatusTooManyRequests {
		return e.Status, nil
	}
	return 0, err
}

// The calls, as pat.Error names them.
const (
	createCall = "POST " + tokensPath
	listCall   = "GET " + tokensPath
	initCall   = "POST " + pat.ActionInitPath
	signCall   = "POST " + pat.ActionPath
)

const tokensPath = "/auth/pats"

// createBody is the body of a create, sent as it is.
type createBody struct {
	Name         string `json:"name"`
	PermissionID string `json:"permissionId,omitempty"`
	SecondsValid int    `json:"secondsValid"`
	ExternalID   string `json:"externalId,omitempty"`
	PublicKey    string `json:"publicKey"`
}

func creation(body createBody) pat.Write {
	data, _ := json.Marshal(body) // it has only plain fields
	return pat.Write{Method: http.MethodPost, Path: tokensPath, Body: data}
}

func activation(id string) pat.Write   { return change(id, http.MethodPut, "/activate", "{}") }
func deactivation(id string) pat.Write { return change(id, http.MethodPut, "/deactivate", "{}") }
func archiving(id string) pat.Write    { return change(id, http.MethodDelete, "", "{}") }

func change(id, method, subpath, body string) pat.Write {
	return pat.Write{Method: method, Path: tokensPath + "/" + url.PathEscape(id) + subpath, Body: []byte(body)}
}
