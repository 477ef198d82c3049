package redact_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/redact"
)

func TestStringNeverPrints(t *testing.T) {
	s := redact.New("hunter2")
	holder := struct {
		Open   redact.String
		hidden redact.String
	}{s, s}

	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, verb+verb+verb, s, holder, &holder)
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "s", s, "holder", holder)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "s", s, "holder", holder)
	if err := json.NewEncoder(&out).Encode(holder); err != nil {
		t.Fatal(err)
	}
	if got := out.String(); strings.Contains(got, "hunter2") || strings.Contains(got, "68756e74657232") {
		t.Errorf("the value was printed: %s", got)
	}
	if s.Reveal() != "hunter2" {
		t.Errorf("Reveal = %q", s.Reveal())
	}
}

func TestText(t *testing.T) {
	for in, want := range map[string]string{
		"bad token opaque-1 here":                                          "bad token [redacted] here",
		"got eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOjF9.c2ln, sorry":                "got [redacted], sorry",
		"cut short: eyJhbGciOiJIUzI1NiJ9.eyJz":                             "cut short: [redacted]",
		`"-----BEGIN PRIVATE KEY-----\nMIGH\n-----END PRIVATE KEY-----\n"`: `"[redacted]\n"`,
		"nothing secret": "nothing secret",
	} {
		if got := redact.Text(in, redact.New("opaque-1"), redact.String{}); got != want {
			t.Errorf("Text(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestErrorDropsAChainThatHeldACredential(t *testing.T) {
	dirty, clean := errors.New("token opaque-1"), errors.New("timeout")
	if err := redact.Error(dirty, redact.New("opaque-1")); errors.Is(err, dirty) || err.Error() != "token [redacted]" {
		t.Errorf("got %v", err)
	}
	if err := redact.Error(clean, redact.New("opaque-1")); !errors.Is(err, clean) {
		t.Errorf("a clean error lost its chain: %v", err)
	}
}
