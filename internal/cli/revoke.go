package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
	"github.com/patrol-rotator/patrol/internal/trace"
)

// longestLook bounds the reads that only inform the operator. The function may reach Secrets Manager when they cannot.
const longestLook = 5 * time.Second

func (a *app) revokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke NAME... | --all",
		Short: "Answer a leak: rotate, and archive every older token",
		Long: `Give the named secrets a new token, and archive all their others at once. The old tokens go
even if no new one can be made. A service that holds one fails until it reads the secret again.
When requests are short, tokens that can move funds go first, and new tokens come last.
A token id in place of a NAME stands for the secret that held it.`,
		Example: "  patrol revoke payments --stack patrol\n  patrol revoke --all --pause",
	}
	all, yes := allFlags(cmd, "revoke every managed secret", "do not ask")
	pause := cmd.Flags().Bool("pause", false, "pause first, so that no new token is minted")
	format := choiceFlag(cmd, "format", "how to print the result", "table", "json")
	cmd.RunE = actionWith(a.rotationEnv, func(ctx context.Context, env settings.Env, names []string) (err error) {
		store := managed.NewStore(env.AWS, env.SecretPrefix)
		var targets []admin.Target
		typed := names
		if *all {
			targets, err = everySecret(ctx, env, store)
			names = admin.Names(targets)
		} else if names, err = a.secretsOf(ctx, env, names); err == nil {
			brief, cancel := context.WithTimeout(ctx, longestLook)
			defer cancel()
			targets, err = admin.Targets(brief, store, names)
		}
		if err != nil {
			return err
		}
		asks := !*yes && (*all || isTerminal(os.Stdin))
		if asks || *all {
			sayWhatWillHappen(env, targets, *pause)
		}
		slow := warnIfSlow(ctx, env, store, targets, *pause)
		question := fmt.Sprintf("Archive every token of %s in %s? This cannot be undone.", text.Count(len(targets), "secret"), env.User.OrgID)
		if asks && !confirmAll(ctx, question) {
			return errors.New("nothing was revoked: " + answerOrYes)
		}
		if slow {
			watching, stop := context.WithCancel(ctx)
			defer stop()
			go showRevoked(watching, store, targets)
		}
		result, err := a.revoke(ctx, env, store, names, *pause, *format)
		if *all {
			a.sayWhatIsLeft(env, result)
		}
		return errors.Join(err, a.confirmDead(ctx, env, slices.DeleteFunc(typed, func(arg string) bool { return slices.Contains(names, arg) }), result))
	})
	return cmd
}

// revoke revokes the secrets, even those that could not be paused, and prints the result.
func (a *app) revoke(ctx context.Context, env settings.Env, store *managed.Store, names []string, pause bool, format string) (rotation.Result, error) {
	var paused []string
	var pauseErr error
	if pause {
		if paused, pauseErr = admin.SetPaused(ctx, store, names, true); len(paused) > 0 {
			progress("Paused %s.", text.Count(len(paused), "secret"))
		}
	}
	run := func(event rotation.Event) (rotation.Result, error) { return a.runEvent(ctx, env, event) }
	result, err := admin.Revocation{Run: run, Clock: env.Clock, Say: progress}.Revoke(ctx, names)
	errs := []error{pauseErr, a.printRotation(env, result, err, format)}
	for _, s := range result.Secrets {
		if pause && (s.Outcome == rotation.Rotated || s.Outcome == rotation.Fresh) {
			why := map[bool]string{true: "the pause was not seen in time", false: "it could not be paused"}[slices.Contains(paused, s.Name)]
			errs = append(errs, fmt.Errorf("%s has a new token, since %s: run `patrol revoke --pause %s` again", s.Name, why, a.asArguments(s.Name)))
		}
	}
	return result, errors.Join(errs...)
}

// sayWhatIsLeft names the tokens that revoking every secret does not reach.
func (a *app) sayWhatIsLeft(env settings.Env, result rotation.Result) {
	switch others := result.OtherTokens; {
	case others == nil:
		progress("Not checked: whether %s has live tokens that belong to no secret. Look in the Dfns dashboard, as that user.", env.User.Username)
	case len(others) > 0:
		progress("Warning: Dfns lists %s of %s as active, and no secret here holds them, so they were NOT revoked:", text.Count(len(others), "other token"), env.User.Username)
		for _, token := range others {
			progress("  %s  %q", token.TokenID, redact.Text(token.Name))
		}
		progress("They may be from a deleted secret, another stack or a person. Archive them in the Dfns dashboard as that user, or see what one is: %s", a.command("trace", others[0].TokenID))
	}
}

func getsNewToken(t admin.Target, pause bool) bool {
	return !pause && !t.Paused() && !t.Deleted && t.PrimaryRegion == ""
}

func sayWhatWillHappen(env settings.Env, targets []admin.Target, pause bool) {
	var minted, stopped []admin.Target
	for _, t := range targets {
		switch {
		case t.PrimaryRegion != "" || t.Err != nil && !pause:
		case getsNewToken(t, pause):
			minted = append(minted, t)
		default:
			stopped = append(stopped, t)
		}
	}
	listTargets(targets, func(t admin.Target) string {
		return map[bool]string{true: "gets a new token", false: "gets no new token"}[getsNewToken(t, pause)]
	})
	if minted != nil {
		progress("A new token will be minted for %s. Consumers will fail until they read the secret again.", text.Count(len(minted), "secret"))
	}
	if stopped != nil {
		progress("No new token will be minted for %s. Consumers%s will fail until you run `patrol resume`.", text.Count(len(stopped), "secret"), andTheAudit(env, stopped))
	}
	if !pause && slices.ContainsFunc(targets, func(t admin.Target) bool { return t.Err != nil }) {
		progress("A secret that could not be read gets a new token, unless it is paused. Consumers will fail until they read one.")
	}
	if andTheAudit(env, minted) != "" {
		progress("The audit's secret is among them, so an audit that runs meanwhile may fail.")
	}
}

// warnIfSlow says how long the budget will hold the revocation up, and reports whether it holds up the archives.
func warnIfSlow(ctx context.Context, env settings.Env, store *managed.Store, targets []admin.Target, pause bool) bool {
	ctx, cancel := context.WithTimeout(ctx, longestLook)
	defer cancel()
	tokens := admin.LiveTokens(ctx, store, targets, env.Clock.Now())
	mints := len(slices.DeleteFunc(slices.Clone(targets), func(t admin.Target) bool { return !getsNewToken(t, pause) }))
	untilDead, untilDone := plan.Waits(tokens, mints, env.RequestsPerMinute)
	if untilDead > 0 {
		progress("At %d Dfns requests a minute, archiving about %s takes about %s. Those that can move funds go first.",
			env.RequestsPerMinute, text.Count(tokens, "token"), text.Count(untilDead, "minute"))
		progress("It is quicker to deactivate %s in the Dfns dashboard, which stops all of that user's tokens.", env.User.Username)
		progress("The price: patrol then cannot log in to finish, and reactivating the user may bring the tokens back.")
	}
	if mints > 0 && untilDone > 0 {
		progress("Requests are short, so the old tokens go first. Consumers may have no token for about %s.", text.Count(untilDone, "minute"))
	}
	return untilDead > 0
}

// showRevoked says how far the revocation has got, since a function says nothing until it ends.
func showRevoked(ctx context.Context, store *managed.Store, before []admin.Target) {
	for shown := 0; (clock.System{}).Sleep(ctx, 15*time.Second) == nil; {
		if targets, _ := admin.Targets(ctx, store, admin.Names(before)); admin.Dead(before, targets) > shown { // with names it does not fail
			shown = admin.Dead(before, targets)
			progress("The old tokens of %d of %s are archived.", shown, text.Count(len(before), "secret"))
		}
	}
}

// confirmDead fails unless each of the tokens that the operator named by id is known to be dead. Revoking
// its secret may have missed one, as when it was renamed and the secret was then made again.
func (a *app) confirmDead(ctx context.Context, env settings.Env, tokenIDs []string, result rotation.Result) error {
	var errs []error
	for _, typed := range tokenIDs {
		id := trace.TokenID(typed)
		if slices.ContainsFunc(result.Secrets, func(s rotation.SecretResult) bool { return slices.Contains(s.Revoked, id) }) {
			continue
		}
		traced, err := trace.Run(ctx, env, trace.Query{TokenID: id}, trace.Options{Since: env.Clock.Now(), Command: a.command})
		if traced.State == trace.Archived || traced.State == trace.Expired {
			progress("Token %s was %s already.", id, traced.State)
			continue
		}
		errs = append(errs, err, fmt.Errorf("token %s was NOT revoked, and its state is %q: %s\narchive it in the Dfns dashboard as %s, and then check with: %s",
			id, traced.State, traced.StateDetail, env.User.Username, a.command("trace", id)))
	}
	return errors.Join(errs...)
}
