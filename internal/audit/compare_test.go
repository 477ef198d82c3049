package audit_test

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestCompare(t *testing.T) {
	var previous *audit.Report
	step := func(name string, inv audit.Inventory, yaml string, counts ...int) {
		r := audit.Evaluate(inv, readPolicy(t, yaml), now)
		r.Compare(previous)
		want.Equal(t, name+": new, resolved, unchecked", []int{r.Totals().New, len(r.Resolved), len(r.Unchecked)}, counts)
		previous = &r
	}
	exporter := inventory(nil, token("a", "Keys:Export"))
	failed, noRoles := inventory(nil), inventory(nil, token("a", "", unlearnt))
	failed.Coverage[0].Status, noRoles.Coverage[2].Status = audit.Failed, audit.Denied

	step("first", exporter, "", 1, 0, 0)
	step("same", exporter, "", 0, 0, 0)
	step("the list fails", failed, "", 0, 0, 1)
	step("and fails again", failed, "", 0, 0, 1)
	step("the roles are denied", noRoles, "", 0, 0, 1) // unscoped is only provisional
	step("all is back", exporter, "", 0, 0, 0)
	unread := inventory(nil, token("a", "", unlearnt))
	unread.Coverage[2].Status = audit.Failed
	step("the roles fail", unread, "", 0, 0, 1)
	step("and are back", exporter, "", 0, 0, 0)
	step("muted", exporter, "mute: [{token: a, rule: over-permissioned, reason: r}]", 0, 0, 0)
	step("the mute ends", exporter, "", 1, 0, 0)
	step("worse", inventory(nil, token("a", "", fullAdmin)), "", 2, 0, 0)
	step("gone", inventory(nil), "", 0, 2, 0)
}
