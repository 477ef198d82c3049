package source_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	header = "Date Performed,Audit Log ID,User ID,Username,Primary Credential ID,Action Path,Summary\n"
	// Rows by other users at both ends of the window.
	spanning      = header + "2026-11-01T11:00:00.000Z,1,us-2,b,cr-x,/wallets,\n2026-12-01T09:00:00.000Z,2,us-3,c,cr-y,/wallets,\n"
	createsWallet = "2026-11-15T00:00:00.000Z,3,us-1,a,cr-a,/wallets," + `"Done, ""as asked"""` + "\n"
	cleanLog      = spanning + createsWallet
)

var now = time.Date(2026, 12, 1, 10, 0, 0, 0, time.UTC)

// withLog audits one token, which can read, create wallets and transfer.
func withLog(log string) (audit.Report, error) {
	role := audit.Role{ID: "pm-a", Operations: []string{"Wallets:Read", "Wallets:Create", "Wallets:Transfers:Create"}}
	tokens := []audit.Token{{ID: "a", Active: true, Created: now.AddDate(0, 0, -31), UserID: "us-1", CredID: "cr-a", Roles: []audit.Role{role}}}
	saved := source.NewSavedLog(tokens, policy.Default().UsageWindow, now)
	if err := saved.Add(strings.NewReader(log)); err != nil {
		return audit.Report{}, err
	}
	usage, coverage := saved.Finish(false)
	return audit.Evaluate(audit.Inventory{Tokens: tokens, Usage: usage, Coverage: []audit.Coverage{coverage}}, policy.Default(), now), nil
}

func TestATokenSaysWhereItWrote(t *testing.T) {
	r, err := withLog(cleanLog)
	want.NoError(t, err)
	want.Equal(t, "paths", r.Tokens[0].WroteTo, []string{"/wallets"})
}

// smallerRole is from the only finding that the token can have.
func smallerRole(r audit.Report) string {
	if len(r.Findings) == 0 {
		return ""
	}
	role, _, _ := strings.Cut(strings.TrimPrefix(r.Findings[0].Fix, "Replace it with a token whose role has only: "), " Only its owner")
	return role
}

func savedLogs() map[string]string {
	asJSON, _ := json.Marshal(cleanLog + "2026-11-15,4,us-1,a,cr-z,/é<,\n")
	utf16 := "\xff\xfe"
	for _, b := range []byte(strings.ReplaceAll(cleanLog, ",", "\t")) {
		utf16 += string([]byte{b, 0})
	}
	return map[string]string{
		"a JSON string":   string(asJSON) + "\n",
		"BOM and CRLF":    "\ufeff" + strings.ReplaceAll(cleanLog, "\n", "\r\n"),
		"lone CR":         strings.ReplaceAll(cleanLog, "\n", "\r"),
		"semicolons":      "sep=;\n" + strings.ReplaceAll(cleanLog, ",", ";") + ";;;;;;\n",
		"UTF-16 and tabs": utf16,
		"quoted header":   "#TYPE System.Object\n\"" + strings.ReplaceAll(strings.ToUpper(header[:len(header)-1]), ",", `","`) + "\"\n" + cleanLog[len(header):],
		"joined exports":  spanning + header + createsWallet,
		"a stray quote":   cleanLog + "2026-11-15 00:00,4,us-2,b,cr-x,/wallets,a 5\" screen\n",
	}
}

func TestALogAsPeopleSaveIt(t *testing.T) {
	for name, log := range savedLogs() {
		r, err := withLog(log)
		want.NoError(t, err)
		want.Equal(t, name, smallerRole(r), "Wallets:Create, Wallets:Read.")
	}
}

func TestABadLogIsAnError(t *testing.T) {
	for log, reason := range map[string]string{
		"":                             "not an action log",
		`{"error":{"message":"nope"}}`: "not an action log",
		spanning + "2026-11-15,3,us-1": "line 4: the row has too few columns",
		spanning + "01/02/2026,3,us-1,a,cr-a,/wallets,":                                             "--date-order",
		spanning + `2026-11-15,3,us-1,a,cr-a,/x,"open` + "\n" + strings.Repeat("and on\n", 10):      "line 4",
		spanning + `2026-11-15,3,us-1,a,cr-a,/x,"open` + "\n" + strings.Repeat("and on\n", 200_000): "longer than 1 MiB",
		`"` + strings.ReplaceAll(spanning, "\n", `\n`):                                              "middle of a JSON string",
	} {
		_, err := withLog(log)
		want.Error(t, err, reason)
	}
}

func FuzzActionLog(f *testing.F) {
	for _, log := range savedLogs() {
		f.Add(log)
	}
	f.Fuzz(func(t *testing.T, log string) {
		r, err := withLog(log)
		if role := smallerRole(r); role != "" && (err != nil || !r.Complete || !strings.Contains(role, "Wallets:Read")) {
			t.Errorf("an unsound finding from %q: %s", log, fmt.Sprint(role, err))
		}
	})
}
