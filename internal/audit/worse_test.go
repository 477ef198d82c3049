package audit_test

import (
	"slices"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestAFindingIsNoWorseForBeingSeenWholeAgain(t *testing.T) {
	at := time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)
	backup := audit.Role{ID: "pm-1", Name: "Backup", Operations: []string{"Keys:Export"}}
	admin := audit.Role{ID: "pm-2", Name: "ManagedFullAdminAccess", Operations: []string{"Permissions:Create"}}
	var last audit.Report
	isNew := func(whole bool, roles ...audit.Role) bool {
		r := audit.Evaluate(audit.Inventory{
			Tokens:      []audit.Token{{ID: "to-1", Source: audit.SourceAssignments, Active: true, Created: at, Roles: roles}},
			Assignments: audit.Assignments{Whole: whole},
			Coverage: []audit.Coverage{
				{Source: audit.SourcePATs, Status: audit.Read}, {Source: audit.SourceServiceAccounts, Status: audit.Read}, {Source: audit.SourceAssignments, Status: audit.Read},
			},
		}, policy.Default(), at)
		r.Compare(&last)
		last = r
		return r.Findings[slices.IndexFunc(r.Findings, func(f audit.Finding) bool { return f.Rule == "over-permissioned" })].New
	}
	want.Equal(t, "through an outage", []bool{isNew(true, backup, admin), isNew(false, backup), isNew(false, backup), isNew(true, backup, admin)}, []bool{true, false, false, false})
	want.Equal(t, "when it truly lost the role", []bool{isNew(true, backup), isNew(true, backup, admin)}, []bool{false, true})
}
