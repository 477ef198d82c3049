// Package demo runs the real handlers against the sandbox, and tells the story as it goes.
package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
)

type demo struct {
	out     io.Writer
	colour  bool
	dir     string
	clock   *sandbox.Clock
	sandbox *sandbox.Sandbox
	env     settings.Env
	engine  *rotation.Engine

	consumer    *dfnscreds.Transport
	firstSecret dfnscreds.Secret
	colleagueID string
	forgotten   fakedfns.Token
}

// Run tells the story on out, and leaves the HTML report in dir. It fails if anything goes otherwise than told.
func Run(ctx context.Context, out io.Writer, colour bool, dir string) (err error) {
	d := &demo{out: out, colour: colour, dir: dir, clock: sandbox.NewClock(time.Now().Truncate(time.Hour))}
	d.sandbox = sandbox.New(d.clock, fakedfns.Quirks{})
	if err := d.sandbox.Listen("127.0.0.1:0"); err != nil {
		return err
	}
	defer d.sandbox.Close()
	if d.env, err = d.sandbox.Env(slog.New(slog.DiscardHandler), nil); err != nil {
		return err
	}
	if d.engine, err = rotation.New(d.env); err != nil {
		return err
	}

	fmt.Fprintf(out, "patrol's real handlers, against a stand-in for Dfns and AWS at %s, on a clock that the demo moves.\n", d.sandbox.URL)
	for i, step := range []struct {
		title string
		run   func(context.Context) error
	}{
		{"Enrol a KMS key as the Dfns user's login credential", d.enrol},
		{"Rotate: give a new secret its first token", d.firstToken},
		{"Use the secret, as a service would", d.consume},
		{"At half of the token's life, rotate again", d.secondToken},
		{"After its expiry, the first token is archived", d.archive},
		{"Audit the organisation: a forgotten token is found by its role, with nothing lent", d.forgottenToken},
		{"Its owner lends the audit a read-only bearer", d.lend},
		{"Audit again: the token now has a name", d.auditAgain},
	} {
		fmt.Fprintf(out, "\n%d. %s\n", i+1, step.title)
		if err := step.run(ctx); err != nil {
			return fmt.Errorf("demo step %d: %w", i+1, err)
		}
	}
	return nil
}

func (d *demo) say(format string, args ...any) {
	fmt.Fprintf(d.out, "   %s  %s\n", d.clock.Now().Format("15:04"), fmt.Sprintf(format, args...))
}

func (d *demo) enrol(ctx context.Context) error {
	key, err := d.env.LoginKey(ctx)
	if err != nil {
		return err
	}
	dfns, err := d.env.Dfns()
	if err != nil {
		return err
	}
	if _, err := dfns.Enroll(ctx, d.sandbox.NewCode(), "patrol", key); err != nil {
		return err
	}
	d.say("%s is enrolled as a login key of %s. Its private half stays in KMS.", d.env.LoginKeyID, d.env.User.Username)
	return nil
}

// tick moves the clock on, and sends the rotate function its scheduled event.
func (d *demo) tick(ctx context.Context, after time.Duration, expect rotation.Outcome) error {
	d.clock.Advance(after)
	result, err := d.engine.Handle(ctx, json.RawMessage(`{}`))
	if err != nil {
		return err
	}
	if result.Warnings != nil {
		return errors.New("a clean-up failed: " + strings.Join(result.Warnings, "; "))
	}
	secret := result.Secrets[0]
	if secret.Outcome != expect {
		return fmt.Errorf("%s is %s, not %s", secret.Name, secret.Outcome, expect)
	}
	d.say("%s: %s, with token %s until %s.", secret.Name, secret.Outcome, secret.TokenID, secret.ExpiresAt.Format("15:04"))
	return nil
}

func (d *demo) firstToken(ctx context.Context) error {
	addSecret(d.sandbox, Secret, fakedfns.RolePayments)
	if err := d.tick(ctx, 0, rotation.Rotated); err != nil {
		return err
	}
	return d.tick(ctx, 5*time.Minute, rotation.Fresh)
}

func (d *demo) consume(ctx context.Context) (err error) {
	d.consumer = dfnscreds.New(d.env.AWS, Secret, dfnscreds.WithClock(d.clock), dfnscreds.WithBase(new(http.Transport)))
	if d.firstSecret, err = d.consumer.Secret(ctx); err != nil {
		return err
	}
	if err := d.transfer(ctx); err != nil {
		return err
	}
	return d.call(ctx, d.consumer.Client(), "Listing users, which is outside the token's role", http.StatusForbidden, http.MethodGet, "/auth/users", "")
}

func (d *demo) transfer(ctx context.Context) error {
	secret, err := d.consumer.Secret(ctx)
	if err != nil {
		return err
	}
	return d.call(ctx, d.consumer.Client(), "A signed transfer with token "+secret.TokenID, http.StatusOK,
		http.MethodPost, "/wallets/"+fakedfns.Wallet+"/transfers", `{"kind":"Native","amount":"1"}`)
}

// call sends the first token as the bearer, unless client replaces it.
func (d *demo) call(ctx context.Context, client *http.Client, what string, expect int, method, path, body string) error {
	req, err := http.NewRequestWithContext(ctx, method, d.sandbox.URL+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer "+d.firstSecret.AuthToken.Reveal())
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != expect {
		return fmt.Errorf("%s: got %s, not %d", what, resp.Status, expect)
	}
	d.say("%s: %s.", what, resp.Status)
	return nil
}

func (d *demo) secondToken(ctx context.Context) error {
	if err := d.tick(ctx, 30*time.Minute, rotation.Rotated); err != nil {
		return err
	}
	if err := d.transfer(ctx); err != nil {
		return err
	}
	return d.call(ctx, http.DefaultClient, "The first token, for whoever still holds it", http.StatusOK, http.MethodGet, "/wallets", "")
}

func (d *demo) archive(ctx context.Context) error {
	if err := d.tick(ctx, 35*time.Minute, rotation.Rotated); err != nil {
		return err
	}
	if !d.sandbox.Token(d.firstSecret.TokenID).Archived {
		return errors.New("the first token was not archived")
	}
	return d.call(ctx, http.DefaultClient, "The first token, now archived in Dfns", http.StatusUnauthorized, http.MethodGet, "/wallets", "")
}
