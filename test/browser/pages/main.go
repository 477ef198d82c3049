// Command pages audits made-up organisations of 10, 300 and 10,000 tokens, and writes their reports into a directory for the browser tests.
package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/report"
)

var now = time.Date(2026, 12, 1, 9, 0, 0, 0, time.UTC)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: pages DIRECTORY")
	}
	accepted, err := policy.Parse([]byte("mute: [{token: payouts-4, rule: stale, reason: replaced in March}]"), audit.RuleNames())
	if err != nil {
		log.Fatal(err)
	}
	for _, size := range []int{10, 300, 10_000} {
		r, before := audit.Evaluate(organisation(size), accepted, now), organisation(size+1)
		before.Tokens = before.Tokens[2:] // since then two tokens came, and one went
		earlier := audit.Evaluate(before, accepted, now.Add(-time.Hour))
		r.Compare(&earlier)
		save(fmt.Sprint(size), r)
	}
	save("partial", partial())
}

func save(name string, r audit.Report) {
	for extension, write := range map[string]func(io.Writer, audit.Report) error{"html": report.HTML, "json": report.JSON} {
		var out bytes.Buffer
		if err := cmp.Or(write(&out, r), os.WriteFile(filepath.Join(os.Args[1], name+"."+extension), out.Bytes(), 0o600)); err != nil {
			log.Fatal(err)
		}
	}
}

// organisation gives a quarter of its tokens one bad role. Most are stale, many have unused writes, and two have awkward names.
func organisation(size int) audit.Inventory {
	roles := []audit.Role{
		{ID: "pm-1", Name: "Treasury", Operations: []string{"Wallets:Read", "Wallets:Transfers:Create", "Policies:Update"}},
		{ID: "pm-2", Name: "Onboarding", Operations: []string{"Wallets:Read", "Wallets:Create"}},
		{ID: "pm-3", Name: "Notifier", Operations: []string{"Webhooks:Read", "Webhooks:Create"}},
		{ID: "pm-4", Name: "Viewer", Operations: []string{"Wallets:Read"}},
	}
	var inv audit.Inventory
	for _, source := range []string{audit.SourcePATs, audit.SourceServiceAccounts, audit.SourceRoles, audit.SourceActionLog} {
		inv.Coverage = append(inv.Coverage, audit.Coverage{Source: source, Status: audit.Read, Detail: "made up for a test"})
	}
	for i := range size {
		inv.Tokens = append(inv.Tokens, audit.Token{
			ID: fmt.Sprintf("to-aaaaa-bbbbb-%016d", i), CredID: fmt.Sprint("cr-", i), Name: fmt.Sprint([]string{"payouts-", "signup-", "alerts-", "ledger-"}[i%4], i),
			Source: audit.SourcePATs, UserID: fmt.Sprint("us-", i%3), Owner: []string{"finance", "platform", "support"}[i%3] + "@example.com",
			Active: true, Created: now.AddDate(0, 0, -(i*37+40)%400), Roles: roles[i%4 : i%4+1],
		})
	}
	inv.Tokens[5].Name = `</script><img src=x onerror="document.title='run'">`
	inv.Tokens[6].Name = strings.Repeat("unbroken", 15)
	inv.Usage = audit.NewUsage(inv.Tokens, now.AddDate(0, 0, -30), now)
	return inv
}
