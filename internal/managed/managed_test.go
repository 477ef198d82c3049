package managed_test

import (
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func tagged(pairs ...string) managed.Secret {
	var s managed.Secret
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		s.Tags = append(s.Tags, managed.Tag{Key: key, Value: value})
	}
	return s
}

const role = "patrol:permission-id=pm-a"

func TestTagsAsPeopleTypeThem(t *testing.T) {
	for spec, secret := range map[managed.Spec]managed.Secret{
		{"pm-a", 3600, ""}:             tagged(role, "team=payments", "patrol:paused= False"),
		{"pm-a", 1800, "alias/MyKey"}:  tagged("Patrol:Permission-ID = PM-A ", "patrol:seconds-valid= 1800 ", "patrol:signing-key= Alias/MyKey "),
		{"pm-a", 63072000, "abcd-12f"}: tagged(role, "patrol:seconds-valid=63072000", "patrol:signing-key=ABCD-12F"),
	} {
		got, err := secret.Spec([]string{"pm-a"})
		want.NoError(t, err)
		want.Equal(t, "spec", got, spec)
		want.Equal(t, "paused", secret.Paused(), false)
	}
	want.Equal(t, "paused", tagged("patrol:paused= TRUE ").Paused(), true)
}

func TestABadTagNamesItselfItsValueAndTheFix(t *testing.T) {
	for tag, fix := range map[string]string{
		"patrol:seconds-valid=1799":     "from 1800",
		"patrol:seconds-valid=63072001": "730 days",
		"patrol:seconds-valid=1h":       "whole number",
		"patrol:paused=yes":             "true or false",
		"patrol:signing-key=":           "remove the tag",
		"patrol:seconds_valid=3600":     "no such tag",
		"patrol:permission-id=pm-admin": "PATROL_ALLOWED_PERMISSION_IDS",
		"PATROL:permission-id=pm-a":     "set twice",
	} {
		key, value, _ := strings.Cut(tag, "=")
		secret := tagged(role, tag)
		if value == "pm-admin" {
			secret = tagged(tag)
		}
		_, err := secret.Spec([]string{"pm-a"})
		want.Error(t, err, key, `"`+value+`"`, fix)
	}
	_, err := tagged().Spec([]string{"pm-a"})
	want.Error(t, err, "patrol:permission-id is missing", "pm-a")
}

// Tokens with this name exist in Dfns, so every later release must read it.
func TestTokenNameFormat1(t *testing.T) {
	const arn = "arn:aws:secretsmanager:eu-west-1:123456789012:secret:patrol/payments-AbCdEf"
	name, ok := managed.ParseTokenName("patrol-payments-144b6d6b2b-1797764400-k3x7q2ab")
	want.Equal(t, "recognised", ok, true)
	want.Equal(t, "name", name, managed.TokenName{Owner: managed.Owner(arn), Expiry: time.Date(2026, 12, 20, 11, 0, 0, 0, time.UTC)})
}

func TestOtherNamesAreNotPatrols(t *testing.T) {
	for _, name := range []string{
		"patrol", "patrol-prod", "my-patrol-a-0123456789-1-a", "patrol-a-0123456789-1-a ", "patrol-a-0123456789-1-a\n", "Patrol-a-0123456789-1-a",
		"patrol-a-012345678-1-a", "patrol-a-b-0123456789-1-a", "patrol-a-0123456789-1-" + strings.Repeat("a", 43),
	} {
		_, ok := managed.ParseTokenName(name)
		want.Equal(t, name, ok, false)
	}
}

func FuzzTokenName(f *testing.F) {
	f.Add("Payments/EU_west.very-long-name", uint32(1797764400))
	f.Add("///", uint32(0))
	f.Add("patrol-a-0123456789-1-a", uint32(1))
	f.Fuzz(func(t *testing.T, text string, expiry uint32) {
		secret, at := managed.Secret{ARN: "arn:" + text, ShortName: text}, time.Unix(int64(expiry), 0).UTC()
		name := managed.NewTokenName(secret, at)
		got, _ := managed.ParseTokenName(name)
		want.Equal(t, name, got, managed.TokenName{Owner: managed.Owner(secret.ARN), Expiry: at})
		want.Equal(t, "a repeated name", managed.NewTokenName(secret, at) == name, false)
		if parsed, ok := managed.ParseTokenName(text); ok && (!strings.HasPrefix(text, "patrol-") || len(parsed.Owner) != 10) {
			t.Errorf("%q was taken for patrol's", text)
		}
	})
}
