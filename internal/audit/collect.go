package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/aws/smithy-go"
	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

const withoutSecrets = "without the managed secrets, a name in patrol's form is taken at its word, and overdue rotations go unseen"

// Sources is where a live audit looks.
type Sources struct {
	// Dfns is nil if there is no session, and DfnsErr then says why.
	Dfns    *pat.Session
	DfnsErr error
	// Secrets lists the managed secrets' metadata. nil skips them.
	Secrets func(context.Context) ([]managed.Secret, error)
	// The action log is read for the Window before Now. A zero Window skips it,
	// for a time that has not come yet or a log that is read from files.
	Now    time.Time
	Window time.Duration
}

// Collect reads every source, each as soon as those it depends on are in. It
// only reads. It does not fail: what could not be read is in the coverage.
func Collect(ctx context.Context, src Sources) Inventory {
	c := collector{src: src}
	pats, accounts, roles := skipped(SourcePATs), skipped(SourceServiceAccounts), skipped(SourceRoles)
	secrets, log, users := Coverage{SourceSecrets, Skipped, withoutSecrets}, skipped(SourceActionLog), skipped(SourceUsers)

	var lists, rest sync.WaitGroup
	if src.Secrets != nil {
		rest.Go(func() { secrets = c.secrets(ctx) })
	}
	if src.Dfns == nil {
		pats = Coverage{SourcePATs, Failed, src.DfnsErr.Error()}
	} else {
		lists.Go(func() { pats = c.pats(ctx) })
		lists.Go(func() { accounts = c.serviceAccounts(ctx) })
		rest.Go(func() {
			people, err := src.Dfns.Employees(ctx)
			lists.Wait()
			roles = c.roles(ctx, people)
			users = c.users(people, err)
		})
		if lists.Wait(); src.Window > 0 {
			log = c.actionLog(ctx)
		} else {
			log.Detail = "there is no log of the future, so unused writes were not judged"
		}
	}
	rest.Wait()
	c.inv.Coverage = []Coverage{pats, accounts, roles, secrets, log, users}
	return c.inv
}

// collector's methods each fill in their own part of inv.
type collector struct {
	src Sources
	inv Inventory
}

func skipped(source string) Coverage { return Coverage{source, Skipped, "there is no Dfns session"} }

// unread is the coverage of a Dfns source that needs operation, and gave err.
func unread(source string, err error, operation, gain string) Coverage {
	switch pat.Status(err) {
	case http.StatusForbidden:
		return Coverage{source, Denied, fmt.Sprintf("grant %s to %s", operation, gain)}
	case http.StatusPaymentRequired:
		return Coverage{source, Denied, fmt.Sprintf("it is outside the organisation's Dfns plan; that and %s are needed to %s", operation, gain)}
	}
	return Coverage{source, Failed, err.Error()}
}

func (c *collector) pats(ctx context.Context) Coverage {
	var err error
	if c.inv.Tokens, err = c.src.Dfns.List(ctx); err != nil {
		return Coverage{SourcePATs, Failed, err.Error()}
	}
	return Coverage{SourcePATs, Read, text.Count(len(c.inv.Tokens), "token") + " of this user; Dfns shows nobody another user's"}
}

func (c *collector) serviceAccounts(ctx context.Context) Coverage {
	var err error
	if c.inv.ServiceAccounts, err = c.src.Dfns.ServiceAccounts(ctx); err != nil {
		return unread(SourceServiceAccounts, err, "Auth:ServiceAccounts:Read", "audit the service accounts' tokens")
	}
	return Coverage{SourceServiceAccounts, Read, text.Count(len(c.inv.ServiceAccounts), "account")}
}

func (c *collector) secrets(ctx context.Context) Coverage {
	var err error
	if c.inv.Secrets, err = c.src.Secrets(ctx); err == nil {
		return Coverage{SourceSecrets, Read, text.Count(len(c.inv.Secrets), "managed secret") + ", metadata only"}
	}
	if refusal, ok := errors.AsType[smithy.APIError](err); ok && refusal.ErrorCode() == "AccessDeniedException" {
		return Coverage{SourceSecrets, Denied, "grant secretsmanager:ListSecrets; " + withoutSecrets}
	}
	return Coverage{SourceSecrets, Failed, err.Error()}
}

func (c *collector) roles(ctx context.Context, users []pat.Account) Coverage {
	missing := c.inv.learnRoles(users)
	if len(missing) == 0 {
		return Coverage{SourceRoles, Read, "every role was listed with its operations"}
	}
	roles, errs := make([]pat.Role, len(missing)), make([]error, len(missing))
	var group errgroup.Group
	group.SetLimit(8)
	for i, id := range missing {
		group.Go(func() error { roles[i], errs[i] = c.src.Dfns.Role(ctx, id); return nil })
	}
	_ = group.Wait() // the errors are in errs

	var gone int
	var worst Coverage
	for i, err := range errs {
		switch {
		case err == nil:
			c.inv.Roles[missing[i]] = roles[i]
		case pat.Status(err) == http.StatusNotFound:
			gone++
		case worst.Status != Failed:
			worst = unread(SourceRoles, err, "Permissions:Read", "learn the operations of "+text.Count(len(missing), "role"))
		}
	}
	return cmp.Or(worst, Coverage{SourceRoles, Read, fmt.Sprintf("%s looked up, %d not found", text.Count(len(missing), "role"), gone)})
}

func (c *collector) actionLog(ctx context.Context) Coverage {
	usage := newUsage(&c.inv, c.src.Now.Add(-c.src.Window), c.src.Now)
	rows, err := usage.fetch(ctx, c.src.Dfns)
	if err != nil {
		return unread(SourceActionLog, err, "Auth:Logs:Read", "find unused write operations")
	}
	c.inv.Usage = usage
	return Coverage{SourceActionLog, Read,
		fmt.Sprintf("%s from %s to %s", text.Count(rows, "signed action"), date(usage.from), date(usage.to)) + c.inv.unmatchable()}
}

// unmatchable says how many active tokens the log cannot speak for.
func (inv *Inventory) unmatchable() string {
	n := 0
	for t := range inv.allTokens {
		if t.Active && !inv.Usage.speaksFor(&token{Token: t}) {
			n++
		}
	}
	if n == 0 {
		return ""
	}
	return "; " + text.Count(n, "active token") + " cannot be matched in it"
}

func (c *collector) users(people []pat.Account, err error) Coverage {
	if err != nil {
		return unread(SourceUsers, err, "Auth:Users:Read", "count the other users who can create personal tokens")
	}
	self, known := c.src.Dfns.Claims().UserID, classes{}
	if self == "" && len(c.inv.Tokens) > 0 {
		self = c.inv.Tokens[0].UserID
	}
	var can, unsure int
	for _, user := range people {
		if user.ID == self || !user.Active || user.ServiceAccount {
			continue
		}
		a := c.inv.access(user.Roles, known)
		if a.fullAdmin || pat.CanCreate(slices.Concat(user.Operations, a.names(func(*operation) bool { return true }))) {
			can++
		} else if a.unlearnt != nil {
			unsure++
		}
	}
	detail := text.Count(can, "other user") + " can create personal tokens, which this identity cannot see"
	if unsure > 0 {
		detail += fmt.Sprintf(", and %d more have roles whose operations are unknown", unsure)
	}
	return Coverage{SourceUsers, Read, detail + " (end users are not counted)"}
}
