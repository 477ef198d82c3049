package sandbox_test

import (
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestADeletedSecretKeepsItsNameUntilItIsGone(t *testing.T) {
	w := testkit.Start(t, sandbox.Quirks{})
	api, ctx, name := secretsmanager.NewFromConfig(sandbox.AWSConfig(w.URL, "operator")), t.Context(), new("a")
	outcome := func(_ any, err error) error { return err }
	create := func() error { return outcome(api.CreateSecret(ctx, &secretsmanager.CreateSecretInput{Name: name})) }
	restore := func() error {
		return outcome(api.RestoreSecret(ctx, &secretsmanager.RestoreSecretInput{SecretId: name}))
	}
	remove := func(days *int64, force bool) error {
		return outcome(api.DeleteSecret(ctx, &secretsmanager.DeleteSecretInput{SecretId: name, RecoveryWindowInDays: days, ForceDeleteWithoutRecovery: &force}))
	}
	tag := func(key, value string) error {
		return outcome(api.TagResource(ctx, &secretsmanager.TagResourceInput{SecretId: name, Tags: []types.Tag{{Key: &key, Value: &value}}}))
	}

	want.NoError(t, create())
	want.Error(t, remove(new(int64(6)), false), "between 7 and 30")
	want.Error(t, remove(new(int64(7)), true), "in conjunction")
	want.NoError(t, remove(nil, false))
	want.Error(t, create(), "InvalidRequestException")
	want.Error(t, tag("k", "v"), "marked for deletion")
	want.NoError(t, restore())

	want.Error(t, tag("aws:k", "v"), "InvalidRequestException")
	want.Error(t, tag("k", strings.Repeat("v", 257)), "ValidationException")
	want.NoError(t, tag("k", "v"))
	want.NoError(t, tag("K", "V"))
	want.NoError(t, outcome(api.UntagResource(ctx, &secretsmanager.UntagResourceInput{SecretId: name, TagKeys: []string{"k", "absent"}})))
	want.Equal(t, "tags", w.Secret("a").Tags, map[string]string{"K": "V"})

	want.NoError(t, remove(new(int64(7)), false))
	w.Clock.Advance(7 * 24 * time.Hour)
	want.Error(t, restore(), "ResourceNotFoundException")
	want.NoError(t, create())
	want.NoError(t, remove(nil, true))
	want.Error(t, restore(), "without recovery")
	want.Error(t, create(), "scheduled for deletion")
	w.Clock.Advance(time.Minute)
	want.NoError(t, create())
}
