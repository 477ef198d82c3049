package stack_test

import (
	"slices"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func resourcesOfType(kind string) (names []string) {
	for pair := range slices.Chunk(testkit.Template("Resources").Content, 2) {
		if testkit.Child(pair[1], "Type").Value == kind {
			names = append(names, pair[0].Value)
		}
	}
	return names
}

// fate is whether CloudFormation keeps a resource after each of three events.
type fate struct{ Replaced, Removed, CreationRolledBack bool }

func fateOf(resource string) fate {
	is := func(attribute, policy string) bool {
		n := testkit.Template("Resources", resource, attribute)
		return n != nil && n.Value == policy
	}
	return fate{
		Replaced:           is("UpdateReplacePolicy", "Retain"),
		Removed:            is("DeletionPolicy", "Retain") || is("DeletionPolicy", "RetainExceptOnCreate"),
		CreationRolledBack: is("DeletionPolicy", "Retain"),
	}
}

func TestWhatHoldsDataIsKeptAndAFailedFirstDeployLeavesNothing(t *testing.T) {
	for kind, kept := range map[string]fate{
		"AWS::SecretsManager::Secret": {Replaced: true}, // kept past the stack, its name would block the next one
		"AWS::Logs::LogGroup":         {Replaced: true, Removed: true},
		"AWS::KMS::Key":               {Replaced: true, Removed: true},
		"AWS::S3::Bucket":             {Replaced: true, Removed: true},
	} {
		want.Equal(t, "the stack has a "+kind, len(resourcesOfType(kind)) > 0, true)
		for _, resource := range resourcesOfType(kind) {
			want.Equal(t, resource+" is kept", fateOf(resource), kept)
		}
	}
}

// A change to any of these properties makes CloudFormation replace the resource, or refuse the update.
func TestAnExistingStackUpdatesInPlace(t *testing.T) {
	for _, c := range []struct {
		resource, property string
		released           []string
	}{
		{"FirstSecret", "Name", []string{"patrol/app"}},
		{"AuditSecret", "Name", []string{"patrol/patrol-audit"}},
		{"LoginKey", "KeySpec", []string{"ECC_NIST_P256"}},
		{"LoginKey", "KeyUsage", []string{"SIGN_VERIFY"}},
		{"RotateLogs", "LogGroupName", nil},
		{"AuditLogs", "LogGroupName", nil},
		{"Reports", "BucketName", nil},
		{"Topic", "TopicName", nil},
		{"ConsumerPolicy", "Description", []string{"Use the Dfns token in patrol's first secret"}},
	} {
		want.Equal(t, c.resource+"."+c.property, property(testkit.Stack{}, c.resource, c.property), c.released)
	}
}

func TestNativeRotationRunsByTheClock(t *testing.T) {
	want.Equal(t, "the schedule", property(testkit.Stack{}, "NativeRotationSchedule", "RotationRules", "ScheduleExpression"), []string{"cron(0 0/4 * * ? *)"})
}

func property(stack testkit.Stack, resource string, path ...string) []string {
	return stack.Strings(testkit.Child(testkit.Template("Resources", resource, "Properties"), path...))
}
