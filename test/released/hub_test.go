package released_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	withHub   = "PATROL_SECURITY_HUB=true"
	hubRecord = "latest/security-hub.json"
)

// identity is what must not change. A finding is updated only under its id and product, and people filter by the rest.
func identity(f fakeaws.HubFinding) string {
	return fmt.Sprint(f.ProductARN, f.GeneratorID, f.CreatedAt, f.FindingProviderFields, f.ProductFields["patrol/FindingId"], f.RecordState)
}

// There is no earlier report, so only the record can say what Security Hub holds.
func TestTheSecurityHubRecordClosesWhatHasGone(t *testing.T) {
	t.Parallel()
	world := restoreAudited(t, "v2", "")
	world.PutObject(hubRecord, sample(t, "v2/security-hub.json"))
	calls := world.Record(func() {
		_, err := audit(t, world, withHub)
		want.NoError(t, err)
	})

	var closed []string
	for _, held := range decode[[]fakeaws.HubFinding](t, sample(t, "v2/security-hub-held.json")) {
		if held.GeneratorID == "patrol/"+extraCredential || held.Resources[0].ID == "patrol/gone" {
			closed = append(closed, held.RecordState)
			held.RecordState = "ARCHIVED"
		}
		want.Equal(t, held.Title, identity(world.HubFindings()[held.ID]), identity(held))
	}
	want.Equal(t, "gone since the record, and gone before it but still owed", closed, []string{"ACTIVE", "ACTIVE"})

	imported := calls[slices.IndexFunc(calls, func(call sandbox.Call) bool { return call.Op == "BatchImportFindings" })]
	wantKept(t, "*/security-hub-fields.txt", fieldsOf(t, imported.Body))
}

func TestTheSecurityHubRecordClosesTheFindingsOfGuardedWallets(t *testing.T) {
	t.Parallel()
	world := restoreAudited(t, "v3", "")
	world.PutObject(hubRecord, sample(t, "v3/security-hub.json"))
	world.AddPolicy(fakedfns.Policy{Name: "Block every signature"})
	_, err := audit(t, world, withHub)
	want.NoError(t, err)

	for _, held := range decode[[]fakeaws.HubFinding](t, sample(t, "v3/security-hub-held.json")) {
		if held.GeneratorID == "patrol/unguarded-funds" {
			held.RecordState = "ARCHIVED"
		}
		want.Equal(t, held.Title, identity(world.HubFindings()[held.ID]), identity(held))
	}
}
