package main

import (
	"fmt"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// partial is the report of an audit that could not see everything. It has one entry of each kind.
func partial() audit.Report {
	token := func(name string, privilege audit.Privilege, days int) audit.TokenRow {
		return audit.TokenRow{
			ID: "to-" + name, Name: name, Source: audit.SourcePATs, Active: true, CreatedAt: now.AddDate(0, 0, -days),
			Privilege: privilege, Roles: []string{"pm-1"}, UnknownRules: []string{},
		}
	}
	reader, payer, doubtful, lost := token("reader", audit.Reads, 3), token("payer", audit.MovesFunds, 200), token("doubtful", audit.MovesFunds, 9), token("lost", audit.Writes, 40)
	current, previous, crowd := token("current", audit.Administers, 0), token("previous", audit.Administers, 1), token("pm-9", audit.Unknown, 5)
	payer.FailedRules, payer.WroteTo = []string{"unguarded-funds"}, []string{"/wallets/wa-1/transfers"}
	for _, t := range []*audit.TokenRow{&current, &previous} {
		t.Secret, t.UserID, t.OwnerName, t.FailedRules = "patrol/billing", "us-1", "maria@example.com", []string{"over-permissioned"}
	}
	for _, t := range []*audit.TokenRow{&doubtful, &lost, &crowd} {
		t.UnknownRules, t.MissingFacts = []string{"unused-write"}, []string{audit.SourceActionLog}
	}
	crowd.StandsFor = 21
	r := audit.Report{
		GeneratedAt: now, PreviousAt: now.AddDate(0, 0, -1), Complete: true, MaxAgeDays: 90,
		Reach:  &audit.Reach{Known: true, People: 2, Seen: 2},
		Policy: audit.PolicyUsed{Source: "s3://reports/policy.yaml", SHA256: fmt.Sprintf("%064x", 0xabc)}, PolicyChanged: true,
		Coverage: []audit.Coverage{{Source: audit.SourceActionLog, Status: audit.Denied, Detail: "403"}},
		Tokens:   []audit.TokenRow{reader, payer, doubtful, lost, current, previous, crowd},
		Roles:    []audit.RoleRow{{ID: "pm-1", Name: "Service", Operations: []string{"Wallets:Read"}}},
		Findings: []audit.Finding{
			{ID: "f1", Rule: "over-permissioned", Severity: audit.Critical, TokenID: current.ID, Secret: current.Secret, Message: "Holds Keys:Export.", Fix: "Narrow the role."},
			{
				ID: "f2", Rule: "unguarded-funds", Severity: audit.High, TokenID: payer.ID, Message: "Can sign.", Fix: "Guard the wallets.",
				New: true, Worse: "One more wallet is open.", FirstSeenAt: now.AddDate(0, -1, 0),
			},
			{ID: "f3", Rule: "extra-credential", Severity: audit.High, CredID: "cr-1", Owner: "omar@example.com", Message: "An unexpected key.", Fix: "Remove the key."},
			{ID: "f4", Rule: "unused-write", Severity: audit.Low, TokenID: lost.ID, Message: "Never writes.", Fix: "Drop the writes.", Provisional: true},
		},
		Unknown: []audit.MissingFact{{
			ID: audit.SourceActionLog, Rules: []string{"unused-write"}, Reason: "The action log was denied.", Remedy: "Grant Auth:Logs:Read.", Tokens: 23,
		}},
		RoleMutes: []audit.RoleMute{{RoleID: "pm-7", Rule: "stale", PolicyLine: 4, Tokens: 2}},
	}
	for _, f := range r.Findings {
		r.Fixes = append(r.Fixes, audit.Fix{Action: "Mend " + f.ID, Who: "an admin", Clears: audit.Counts{High: 1}, Findings: []string{f.ID}})
	}
	for i := range 1001 {
		r.OpenWallets = append(r.OpenWallets, audit.OpenWallet{
			ID: fmt.Sprint("wa-", i), Name: fmt.Sprintf("deposit-%04d", i), Reason: "The policy Cold covers only wallets tagged cold.", New: i == 1000, Unchecked: i == 1,
		})
	}
	return r
}
