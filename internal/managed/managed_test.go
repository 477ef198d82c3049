package managed_test

import (
	"strings"
	"testing"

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
		"patrol:seconds-valid=1y":       "whole number",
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
