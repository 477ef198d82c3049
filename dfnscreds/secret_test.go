package dfnscreds_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func sample(t want.T, name string) string {
	data, err := os.ReadFile("testdata/" + name)
	want.NoError(t, err)
	return string(data)
}

// Values like these are stored, so every later release must read them whole.
func TestFormat1OpensWhole(t *testing.T) {
	for _, name := range []string{"v1-private-key.json", "v1-kms.json"} {
		s, err := dfnscreds.Parse("\ufeff" + sample(t, name) + "\r\n")
		want.NoError(t, err)
		encoded, err := s.Encode()
		want.NoError(t, err)
		var before, after map[string]any
		want.NoError(t, errors.Join(json.Unmarshal([]byte(sample(t, name)), &before), json.Unmarshal(encoded, &after)))
		want.Equal(t, name, after, before)

		marshalled, _ := json.Marshal(s)
		if printed := fmt.Sprintf("%v %+v %#v %s", s, s, s, marshalled); strings.Contains(printed, "sample-") {
			t.Errorf("a credential was printed: %s", printed)
		}
	}
}

func TestWhyAValueIsNotASecret(t *testing.T) {
	good := sample(t, "v1-private-key.json")
	for value, reason := range map[string]error{
		"":                           dfnscreds.ErrEmpty,
		"{ }":                        dfnscreds.ErrEmpty,
		"sample-password":            dfnscreds.ErrForeign,
		"null":                       dfnscreds.ErrForeign,
		`{"version":1,"password":1}`: dfnscreds.ErrForeign,
		`{"version":2}`:              dfnscreds.ErrNewer,
		`{"version":"2"}`:            dfnscreds.ErrNewer,
		strings.Replace(good, `"version":1`, `"version":"1"`, 1): dfnscreds.ErrDamaged,
		strings.Replace(good, "https:", "http:", 1):              dfnscreds.ErrDamaged,
		strings.Replace(good, "sample-private-key", "", 1):       dfnscreds.ErrDamaged,
		strings.Replace(good, "T11:", "T09:", 1):                 dfnscreds.ErrDamaged,
	} {
		if _, err := dfnscreds.Parse(value); !errors.Is(err, reason) || strings.Contains(err.Error(), "sample-") {
			t.Errorf("Parse(%q) = %v, want %v", value, err, reason)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f, "v1-private-key.json"))
	f.Add(sample(f, "v1-kms.json"))
	f.Fuzz(func(t *testing.T, value string) {
		s, err := dfnscreds.Parse(value)
		if err != nil {
			if strings.Contains(err.Error(), "sample-") {
				t.Errorf("the error quotes the value: %v", err)
			}
			return
		}
		encoded, err := s.Encode()
		if err != nil {
			t.Skip("a time zone that Go reads and will not write")
		}
		again, err := dfnscreds.Parse(string(encoded))
		want.NoError(t, err)
		want.Equal(t, "secret", again.AuthToken.Reveal()+again.TokenID, s.AuthToken.Reveal()+s.TokenID)
		want.Equal(t, "expiry", again.ExpiresAt.Equal(s.ExpiresAt), true)
	})
}
