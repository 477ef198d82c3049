package pat_test

import (
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	listedToken   = `{"tokenId":"to-1","isActive":true,"dateCreated":"2023-03-16T20:17:35.291Z","kind":"CustomerEmployee","credId":""}`
	listedAccount = `{"userInfo":{"userId":"us-1"},"accessTokens":[` + listedToken + `]}`
)

func TestReadListing(t *testing.T) {
	for in, counts := range map[string][2]int{
		"[" + strings.Repeat(" ", 1<<20) + listedToken + "]": {1, 0},
		`{"items":[]}`:                    {0, 0},
		`{"items":[` + listedToken + `]}`: {1, 0},
		`{"Items":[` + listedAccount + `],"nextPageToken":null}`: {0, 1},
	} {
		list, err := pat.ReadListing(strings.NewReader(in))
		want.NoError(t, err)
		want.Equal(t, in, [2]int{len(list.Tokens), len(list.ServiceAccounts)}, counts)
	}
}

func TestAnotherShapeIsNeverAnEmptyList(t *testing.T) {
	for in, reason := range map[string]string{
		``:                                 "empty",
		`{}`:                               "not a token list",
		`null`:                             "not a token list",
		`{"items":[],"nextPageToken":"x"}`: "only a part",
		`{"items":null}`:                   "not an array",
		`{"items":[{"id":"wa-1"}]}`:        "item 1: it is not a token list",
		`[{"userId":"us-1"}]`:              "not a token list",
		`{"items":[` + listedToken:         "JSON",
		`<html>`:                           "not valid JSON",
		`{"message":"Unauthorized"}`:       "error reply",
		`{"error":{"message":"no"}}`:       "error reply",
		`[{"tokenId":"to-1"}]`:             "no isActive",
		`["@{tokenId=to-1; name=x}"]`:      "another type",
		`[{"tokenId":"to-1","isActive":true,"dateCreated":"01/02/2024"}]`:        `dateCreated "01/02/2024"`,
		"[" + strings.Repeat(listedToken+",", pat.MaxTokens) + listedToken + "]": "limit of 100000 tokens",
	} {
		_, err := pat.ReadListing(strings.NewReader(in))
		want.Error(t, err, reason)
	}
}

func FuzzReadListing(f *testing.F) {
	f.Add(`{"items":[` + listedToken + "," + listedAccount + `]}`)
	f.Fuzz(func(t *testing.T, in string) {
		list, err := pat.ReadListing(strings.NewReader(in))
		if err == nil && !strings.Contains(in, "[") {
			t.Errorf("%q has no array, and was accepted", in)
		}
		for _, token := range list.Tokens {
			if token.ID == "" {
				t.Errorf("a token without an id came from %q", in)
			}
		}
	})
}
