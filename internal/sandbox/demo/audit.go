package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
)

const colleague = "treasury@example.com"

// audit invokes the audit function, and returns its report.
func (d *demo) audit(ctx context.Context) (r audit.Report, err error) {
	auditor, err := job.New(d.env)
	if err == nil {
		_, err = auditor.Handle(ctx, nil)
	}
	if err == nil {
		err = json.Unmarshal(d.sandbox.Object("latest/report.json"), &r)
	}
	if err == nil {
		d.say("%s", r.Reach.Sentence(10))
	}
	return r, err
}

// show says what a rule found about the forgotten token. It fails if that is nothing, or if the audit knows the token by another name.
func (d *demo) show(r audit.Report, rule, knownAs string) error {
	i := slices.IndexFunc(r.Findings, func(f audit.Finding) bool {
		return f.Rule == rule && f.TokenID == d.forgotten.ID && f.Subject() == knownAs
	})
	if i < 0 {
		return fmt.Errorf("the audit has no %s finding for %s", rule, knownAs)
	}
	d.say("%s, %s: %s", r.Findings[i].Subject(), rule, r.Findings[i].Message)
	return nil
}

func (d *demo) forgottenToken(ctx context.Context) error {
	sb, now := d.sandbox, d.clock.Now()
	Seed(sb, now)
	sb.AddWallet(fakedfns.ListedWallet{Name: "cold storage", Tags: []string{"cold"}})
	sb.AddWallet(fakedfns.ListedWallet{Name: "payroll"})
	sb.AddWallet(fakedfns.ListedWallet{Name: "customer deposits"})
	sb.AddPolicy(fakedfns.Policy{Name: "Freeze cold storage", Filters: `{"walletTags":{"hasAny":["cold"]}}`})

	sweeps := sb.AddRole(fakedfns.Role{Name: "Sweeps", Operations: []string{"Wallets:Read", "Wallets:Transfers:Create"}})
	d.colleagueID = sb.AddUser(fakedfns.User{Username: colleague, Roles: []string{fakedfns.RoleMinter, sweeps, fakedfns.RoleAudit}})
	d.forgotten = sb.AddToken(fakedfns.Token{Name: "sweep-script", UserID: d.colleagueID, Role: sweeps, Created: now.AddDate(0, 0, -380)})
	sb.AddActions(fakedfns.Action{At: now.AddDate(0, 0, -2), UserID: d.colleagueID, CredID: d.forgotten.CredID, Path: "/wallets/" + fakedfns.Wallet + "/transfers"})

	r, err := d.audit(ctx)
	if err != nil {
		return err
	}
	return errors.Join(d.show(r, "stale", d.forgotten.ID), d.show(r, "unguarded-funds", d.forgotten.ID))
}

func (d *demo) lend(ctx context.Context) error {
	d.clock.Advance(10 * time.Minute)
	token := d.sandbox.AddToken(fakedfns.Token{Name: "lent-to-patrol", UserID: d.colleagueID, Role: fakedfns.RoleAudit})
	dfns, err := d.env.Dfns()
	if err != nil {
		return err
	}
	lent, err := watch.Identify(ctx, dfns, fakedfns.OrgID, redact.New(token.Bearer))
	if err == nil {
		err = watch.NewStore(d.env.AWS, d.env.WatchPrefix).Put(ctx, lent)
	}
	if err == nil {
		d.say("%s lends the bearer of %s, whose role only reads. `patrol watch add` is the command for this.", colleague, token.ID)
	}
	return err
}

func (d *demo) auditAgain(ctx context.Context) error {
	addSecret(d.sandbox, "patrol/settlement", "pm-not-allowed")
	r, err := d.audit(ctx)
	if err == nil {
		err = d.show(r, "stale", d.forgotten.Name)
	}
	if err != nil {
		return err
	}
	fmt.Fprintln(d.out)
	if err := report.Table(d.out, r, report.Terminal{Colour: d.colour}); err != nil {
		return err
	}
	path := filepath.Join(d.dir, "report.html")
	if err := os.WriteFile(path, d.sandbox.Object("latest/report.html"), 0o600); err != nil {
		return err
	}
	fmt.Fprintf(d.out, "\nHTML report: %s\n", path)
	return nil
}
