package source_test

import (
	"compress/gzip"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const oneToken = `{"tokenId":"a","kind":"Pat","isActive":true,"dateCreated":"2026-01-01T00:00:00Z","permissionAssignments":[{"permissionId":"p","operations":["Keys:Export"]}]}`

func TestReshapedListsAreReadOnlyFromFiles(t *testing.T) {
	for _, list := range []string{
		oneToken + "\n",
		"[]\n[" + oneToken + "]",
		"HTTP/2 200\r\n\r\n[" + oneToken + "]",
		`{"Value":[` + oneToken + `],"Count":1}`,
		"[" + strings.Replace(oneToken, "2026-01-01T00:00:00Z", `\/Date(1767225600000)\/`, 1) + "]",
	} {
		want.Equal(t, list, auditSaved(t, list).Findings, auditSaved(t, "["+oneToken+"]").Findings)
		_, err := pat.ReadListing(strings.NewReader(list))
		want.Equal(t, "refused as a live reply", err != nil, true)
	}
}

func TestRepliesInARowAreAllRead(t *testing.T) {
	var lists source.SavedLists
	want.NoError(t, lists.Add(strings.NewReader("["+oneToken+"]\n"+`[{"userInfo":{"userId":"us-1"},"accessTokens":[`+oneToken+`]}]`)))
	coverage := lists.Inventory().Coverage
	want.Equal(t, "read", []string{coverage[0].Detail, coverage[1].Detail}, []string{"1 token in saved replies", "1 account in saved replies"})
}

func TestDamagedAndHugeListsAreRefused(t *testing.T) {
	for _, c := range [][2]string{
		{"Keys:Exp", "cut short"},
		{"Keys:Export Wallets:Read", "joined"},
		{`x"]},` + strings.Repeat("{},", 1_200_000) + `{"operations":["x`, "in one item"},
	} {
		want.Error(t, new(source.SavedLists).Add(strings.NewReader(strings.Replace(oneToken, "Keys:Export", c[0], 1))), c[1])
	}
}

func TestAPackedListGivesThePlainOnesFindings(t *testing.T) {
	list := "[" + oneToken + "]"
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, err := io.WriteString(w, list)
	want.NoError(t, errors.Join(err, w.Close()))
	findings := auditSaved(t, packed.String()).Findings
	want.Equal(t, "findings", findings, auditSaved(t, list).Findings)
	want.Equal(t, "there are some", len(findings) > 0, true)
}

func TestAServiceAccountsTokenIsRefusedWithoutItsAccount(t *testing.T) {
	const lifted = `[{"tokenId":"a","kind":"ServiceAccount","isActive":true,"dateCreated":"2026-01-01T00:00:00Z","permissionAssignments":[]}]`
	want.Error(t, new(source.SavedLists).Add(strings.NewReader(lifted)), "whole service account reply")
}
