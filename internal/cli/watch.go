package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/cli/stack"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

func (a *app) watchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Keep colleagues' read-only bearers, so that the audit sees their tokens",
		Long:  "Dfns lists a person's tokens only to that person. With a bearer that they lend, the audit can list them too.\n\n" + watch.HowToLend,
		Example: `  patrol watch add --stack patrol
  patrol watch list --stack patrol`,
		RunE: func(*cobra.Command, []string) error { return usageError("name a command: add, list or remove") },
	}
	add := &cobra.Command{
		Use:   "add",
		Short: "Store a lent bearer, from a hidden prompt or standard input",
		Long:  "Store a lent bearer, from a hidden prompt or standard input. It replaces any that its owner lent before.\n\n" + watch.HowToLend,
		Example: `  patrol watch add --stack patrol
  patrol watch add --stack patrol < bearer.txt`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usageError("watch add takes no argument: paste the bearer at its prompt, or send it to standard input\n" +
					"if that was a bearer, your shell's history may now hold it: have its owner archive the token and make another")
			}
			return nil
		},
		RunE: actionWith(a.changeEnv, a.watchAdd),
	}
	list := &cobra.Command{
		Use:   "list",
		Short: "Show whose tokens are lent, until when, and whether they still work",
		Long:  "Show whose tokens are lent, until when, and whether they still work. Each is tried at Dfns.\nThe exit status is 1 if any is neither working nor expiring.",
		Example: `  patrol watch list --stack patrol
  patrol watch list --format json`,
		Args: cobra.NoArgs,
	}
	format := choiceFlag(list, "format", "how to print the lent tokens", "table", "json")
	list.RunE = actionWith(a.env, func(ctx context.Context, env settings.Env, _ []string) error { return a.watchList(ctx, env, *format) })
	cmd.AddCommand(add, list, &cobra.Command{
		Use:     "remove USER",
		Short:   "Stop watching a user, given by username or id",
		Example: "  patrol watch remove ann@example.com --stack patrol",
		Args:    cobra.ExactArgs(1),
		RunE:    actionWith(a.changeEnv, a.watchRemove),
	})
	return cmd
}

// watchStore returns the lent tokens' store, if the settings have those needed.
func (a *app) watchStore(env settings.Env, needed ...settings.Variable) (*watch.Store, error) {
	if env.WatchPrefix == "" && a.stack() != "" {
		return nil, fmt.Errorf("stack %q watches nobody: deploy it with a WatchPrefix, such as patrol-watch/", a.stack())
	}
	if err := env.CheckWatchPrefix(); err != nil {
		return nil, err
	}
	store := watch.NewStore(env.AWS, env.WatchPrefix)
	store.EncryptionKey = a.deployed.Outputs[stack.EncryptionKey]
	return store, a.orStack(env.Require(append(needed, settings.WatchPrefix)...))
}

// readPasted reads from a hidden prompt, or else from standard input.
func readPasted(ctx context.Context, question string) (pasted redact.String, err error) {
	if !isTerminal(os.Stdin) {
		return watch.ReadPasted(os.Stdin)
	}
	typed, err := askHidden(ctx, question)
	if err != nil {
		return pasted, err
	}
	return watch.ReadPasted(bytes.NewReader(typed))
}

func (a *app) watchAdd(ctx context.Context, env settings.Env, _ []string) error {
	store, err := a.watchStore(env, settings.OrgID)
	if err != nil {
		return err
	}
	dfns, err := env.Dfns()
	if err != nil {
		return err
	}
	pasted, err := readPasted(ctx, "Paste the bearer, then press Enter (it is not shown):")
	if err != nil {
		return err
	}
	paste, err := watch.FindBearer(pasted)
	if err != nil {
		return err
	}
	lent, err := watch.Identify(ctx, dfns, env.User.OrgID, paste.Bearer)
	if watch.IsUnfit(err) {
		return fmt.Errorf("%w\nNothing was stored. %s", err, watch.HowToLend)
	} else if err != nil {
		return fmt.Errorf("nothing was stored, since the bearer could not be checked: %w", err)
	}
	if lent.Rotated || lent.Username != "" && strings.EqualFold(lent.Username, env.User.Username) {
		return errors.New("nothing was stored: the token is one that patrol rotates, or belongs to patrol's own user, whose tokens the audit sees already")
	}
	if err := store.Put(ctx, lent); err != nil {
		return err
	}
	progress("Stored in %s", store.SecretName(lent.UserID))
	if lent.Username == "" {
		progress("The token's role lacks Auth:Users:Read, so `patrol watch` knows its owner by id alone.")
	}
	if paste.HasPrivateKey {
		progress("Warning: the input also held a private key, which was not stored. If it is this token's, delete every copy: with it, the bearer can archive its owner's other tokens.")
	}
	if left := lent.ExpiresAt.Sub(dfns.Now()); !lent.ExpiresAt.IsZero() && left <= watch.ExpiryNotice {
		progress("Warning: the token expires in %s. Ask for one that lasts longer.", roughly(left))
	}
	_, err = fmt.Println(text.Printable(fmt.Sprintf("Watching %s with token %s (expires: %s)", cmp.Or(lent.Username, lent.UserID), lent.TokenID, expiry(lent.ExpiresAt))))
	return err
}

func expiry(at time.Time) string {
	if at.IsZero() {
		return "unknown"
	}
	return text.Minute(at)
}

type lentStatus struct {
	UserID    string      `json:"userId"`
	Username  string      `json:"username,omitempty"`
	State     watch.State `json:"state"`
	Healthy   bool        `json:"healthy"`
	TokenID   string      `json:"tokenId,omitempty"`
	ExpiresAt time.Time   `json:"expiresAt,omitzero"`
	Secret    string      `json:"secret"`
	Detail    string      `json:"detail,omitempty"`
}

func (a *app) watchList(ctx context.Context, env settings.Env, format string) error {
	store, err := a.watchStore(env, settings.OrgID)
	if err != nil {
		return err
	}
	dfns, err := env.Dfns()
	if err != nil {
		return err
	}
	all, err := store.List(ctx)
	if err != nil {
		return err
	}
	slices.SortStableFunc(all, func(a, b watch.Lent) int {
		return strings.Compare(strings.ToLower(a.Username), strings.ToLower(b.Username))
	})
	statuses := make([]lentStatus, len(all))
	var checks errgroup.Group
	checks.SetLimit(8)
	for i, lent := range all {
		checks.Go(func() error {
			state, detail := watch.Check(ctx, dfns, env.User.OrgID, lent)
			statuses[i] = lentStatus{lent.UserID, lent.Username, state, state.OK(), lent.TokenID, lent.ExpiresAt, lent.SecretName, detail}
			return ctx.Err()
		})
	}
	if err := checks.Wait(); err != nil {
		return err
	}
	return printLent(statuses, format, env.WatchPrefix+" in "+env.AWS.Region)
}

// printLent prints the statuses, and fails if any is unhealthy.
func printLent(statuses []lentStatus, format, where string) error {
	rows, unhealthy := make([]row, len(statuses)), 0
	for i, status := range statuses {
		rows[i] = row{healthColour(status.Healthy), []string{cmp.Or(status.Username, "-"), string(status.State), expiry(status.ExpiresAt), status.UserID, status.Detail}}
		if !status.Healthy {
			unhealthy++
		}
	}
	whole := struct {
		Watched []lentStatus `json:"watched"`
	}{statuses}
	none := "No token is lent under " + where + ". Store one with `patrol watch add`. It can take a few minutes to show here."
	err := printList(format, whole, []string{"USER", "STATE", "EXPIRES", "USER ID", "NOTE"}, rows, none)
	if unhealthy > 0 {
		return errors.Join(err, fmt.Errorf("%d of %s unhealthy", unhealthy, text.Count(len(statuses), "lent token")))
	}
	return err
}

func (a *app) watchRemove(ctx context.Context, env settings.Env, args []string) error {
	user := strings.TrimSpace(args[0])
	store, err := a.watchStore(env)
	if err != nil {
		return err
	}
	userID, err := store.Resolve(ctx, user)
	if err == nil {
		err = store.Remove(ctx, userID)
	}
	if errors.Is(err, watch.ErrNotWatched) {
		return fmt.Errorf("%q: %w: give a username or a user id from `patrol watch list`\na token that was stored in the last few minutes is found only by its user's id", user, err)
	} else if err != nil {
		return err
	}
	progress("%s will be deleted in %d days. The token itself may still work: ask its owner to archive it.", store.SecretName(userID), watch.RecoveryDays)
	_, err = fmt.Println(text.Printable("No longer watching " + user))
	return err
}
