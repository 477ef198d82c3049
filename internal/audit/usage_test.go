package audit_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	header = "Date Performed,Audit Log ID,User ID,Username,Primary Credential ID,Action Path,Summary\n"
	// Rows by other users at both ends of the window.
	spanning = header + "2026-11-01T11:00:00.000Z,1,us-2,b,cr-x,/wallets,\n2026-12-01T09:00:00.000Z,2,us-3,c,cr-y,/wallets,\n"
	writer   = "Wallets:Read Wallets:Create Wallets:Transfers:Create"
)

func logRow(credID, path string) string {
	return "2026-11-15T00:00:00.000Z,3,us-1,a," + credID + "," + path + `,"Done, ""as asked"""` + "\n"
}

func withLog(log string, whole bool, tokens ...pat.Token) (audit.Report, error) {
	inv := inventory(ours, tokens...)
	saved := inv.SavedLog(30*day, now)
	err := saved.Add(strings.NewReader(log))
	if err == nil {
		saved.Finish(whole)
	}
	return audit.Evaluate(inv, audit.DefaultPolicy(), now), err
}

func smallerRole(r audit.Report) string {
	for _, f := range r.Findings {
		if f.Rule == "unused-write" {
			return strings.TrimPrefix(f.Fix, "Replace it with a token whose role has only: ")
		}
	}
	return ""
}

func TestUnusedWrite(t *testing.T) {
	old := aged(31 * day)
	legacy := func(t *pat.Token) { t.CredID = "Y2ktMWYx" }
	for name, c := range map[string]struct {
		token pat.Token
		log   string
		whole bool
		role  string // the smaller one, or "" for no finding
	}{
		"one of two used":           {token: token("a", writer, old), log: spanning + logRow("cr-a", "/wallets"), role: "Wallets:Create, Wallets:Read."},
		"none used, reads are kept": {token: token("a", writer, old), log: spanning, role: "Wallets:Read."},
		"nothing would be left":     {token: token("a", "Swaps:Create", old), log: spanning, role: "None of its operations was used: if nothing needs it, archive it (DELETE /auth/pats/a)."},
		"both used":                 {token: token("a", writer, old), log: spanning + logRow("cr-a", "/wallets/import") + logRow("cr-a", "/wallets/wa-1/transfers?x=1")},
		"a path below a known one":  {token: token("a", "Wallets:Transfers:Create", old), log: spanning + logRow("cr-a", "/wallets/wa-1/transfers/xfr-1/cancel")},
		"a versioned path":          {token: token("a", "Policies:Update Policies:Archive", old), log: spanning + logRow("cr-a", "/v2/policies/plc-1")},
		"used before the window":    {token: token("a", writer, old), log: spanning + strings.Replace(logRow("cr-a", "/wallets"), "11-15", "10-31", 1), role: "Wallets:Read."},
		"only reads":                {token: token("a", "Wallets:Read", old), log: spanning},
		"no known path":             {token: token("a", "Payments:Create Novel:Frobnicate", old), log: spanning},
		"younger than the window":   {token: token("a", writer, aged(30*day)), log: spanning},
		"the stack's own":           {token: token("a", writer, minted(secret, 40*day, 400*day)), log: spanning},
		"an older credential id":    {token: token("a", writer, old, legacy), log: spanning},
		"which the log does show":   {token: token("a", writer, old, legacy), log: spanning + logRow("Y2ktMWYx", "/wallets"), role: "Wallets:Create, Wallets:Read."},
		"a row with no credential":  {token: token("a", writer, old), log: spanning + logRow("", "/wallets")},
		"a row with no path":        {token: token("a", writer, old), log: spanning + logRow("cr-a", "")},
		"a truncated log":           {token: token("a", writer, old), log: spanning + "# TRUNCATED at 100000 rows\n", whole: true},
		"a short log":               {token: token("a", writer, old), log: header + logRow("cr-a", "/wallets")},
		"a short log, vouched for":  {token: token("a", writer, old), log: header + logRow("cr-a", "/wallets"), whole: true, role: "Wallets:Create, Wallets:Read."},
		"joined, with a hole":       {token: token("a", writer, old), log: strings.Replace(spanning, "2026-12", header+"2026-12", 1)},
		"two other users' logs":     {token: token("a", writer, old), log: strings.ReplaceAll(spanning, "us-3", "us-2") + header + logRow("cr-a", "/wallets")},
		"another user's log":        {token: token("a", writer, old), log: strings.ReplaceAll(spanning, "us-3", "us-2")},
	} {
		r, err := withLog(c.log, c.whole, c.token)
		want.NoError(t, err)
		want.Equal(t, name, smallerRole(r), c.role)
		want.Equal(t, name+": complete", r.Complete, !strings.Contains(c.log, "TRUNCATED"))
	}
}

var cleanLog = spanning + logRow("cr-a", "/wallets")

func savedLogs() map[string]string {
	asJSON, _ := json.Marshal(cleanLog + logRow("cr-z", "/é<"))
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
		"joined exports":  spanning + header + logRow("cr-a", "/wallets"),
		"a stray quote":   cleanLog + "2026-11-15 00:00,4,us-2,b,cr-x,/wallets,a 5\" screen\n",
	}
}

func TestALogAsPeopleSaveIt(t *testing.T) {
	for name, log := range savedLogs() {
		r, err := withLog(log, false, token("a", writer, aged(31*day)))
		want.NoError(t, err)
		want.Equal(t, name, smallerRole(r), "Wallets:Create, Wallets:Read.")
	}
}

func TestABadLogIsAnError(t *testing.T) {
	for log, reason := range map[string]string{
		"":                             "not an action log",
		`{"error":{"message":"nope"}}`: "not an action log",
		spanning + "2026-11-15,3,us-1": "line 4: the row has too few columns",
		spanning + "01/02/2026,3,us-1,a,cr-a,/wallets,":                                             `line 4: "01/02/2026" is not a date`,
		spanning + `2026-11-15,3,us-1,a,cr-a,/x,"open` + "\n" + strings.Repeat("and on\n", 10):      "line 4",
		spanning + `2026-11-15,3,us-1,a,cr-a,/x,"open` + "\n" + strings.Repeat("and on\n", 200_000): "longer than 1 MiB",
		`"` + strings.ReplaceAll(spanning, "\n", `\n`):                                              "middle of a JSON string",
	} {
		_, err := withLog(log, false)
		want.Error(t, err, reason)
	}
}

func FuzzActionLog(f *testing.F) {
	for _, log := range savedLogs() {
		f.Add(log)
	}
	f.Fuzz(func(t *testing.T, log string) {
		r, err := withLog(log, false, token("a", writer, aged(31*day)))
		if role := smallerRole(r); role != "" && (err != nil || !r.Complete || !strings.Contains(role, "Wallets:Read")) {
			t.Errorf("an unsound finding from %q: %s", log, fmt.Sprint(role, err))
		}
	})
}
