package pat_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestEveryPageIsReadOnce(t *testing.T) {
	f := setup(t, fakedfns.Quirks{ListPageSize: 2})
	for i := range 5 {
		f.AddToken(fakedfns.Token{Name: strconv.Itoa(i)})
		f.AddUser(fakedfns.User{Username: strconv.Itoa(i), ServiceAccount: true})
	}
	s, calls := f.login(t), 0
	f.Intercept(func(sandbox.Call) sandbox.Fault {
		calls++
		return sandbox.Fault{CutLate: calls == 2}
	})
	tokens, err := s.List(t.Context())
	want.NoError(t, err)
	accounts, err := s.ServiceAccounts(t.Context())
	want.NoError(t, err)
	want.Equal(t, "tokens, accounts and requests", []int{len(tokens), len(accounts), calls}, []int{5, 5, 7})

	tokens, err = s.ListOnce(t.Context())
	want.Error(t, err, "only a part")
	want.Equal(t, "ListOnce's tokens, and the requests", []int{len(tokens), calls}, []int{0, 8})
}

func served(t *testing.T, serve http.HandlerFunc) *pat.Session {
	server := httptest.NewServer(serve)
	t.Cleanup(server.Close)
	client, err := pat.New(pat.Config{BaseURL: server.URL, Clock: testkit.Start(t, fakedfns.Quirks{}).Clock})
	want.NoError(t, err)
	return client.Session(redact.New("a-bearer"), "", nil)
}

func TestAPartIsNeverTakenForTheWhole(t *testing.T) {
	page := 0
	for name, c := range map[string]struct {
		status       int
		header, body string
	}{
		"206":           {206, "", `{"items":[]}`},
		"header":        {200, "True", `{"items":[]}`},
		"marker":        {200, "", `{"items":[]}` + "\n# TRUNCATED"},
		"circle":        {200, "", `{"items":[],"nextPageToken":"x"}`},
		"endless pages": {200, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := served(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("X-Dfns-Result-Truncated", c.header)
				w.WriteHeader(c.status)
				if page++; c.body == "" && page < 10_000 {
					fmt.Fprintf(w, `{"items":[],"nextPageToken":"%d"}`, page)
				}
				fmt.Fprint(w, c.body)
			})
			ctx := t.Context()
			for i, err := range []error{errOf(s.List(ctx)), errOf(s.ListOnce(ctx)), errOf(s.ServiceAccounts(ctx)), errOf(s.Employees(ctx))} {
				want.Equal(t, fmt.Sprint("list ", i, " failed"), err != nil && page < 10_000, true)
			}
			if c.status == 206 || c.header != "" {
				want.Error(t, errOf(s.Role(ctx, "pm-1")), "only a part")
				truncated, err := s.ActionLog(ctx, testkit.Epoch, testkit.Epoch, func(io.Reader) error { return nil })
				want.Equal(t, "the log is truncated", truncated && err == nil, true)
			}
		})
	}
}
