package examples_test

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
	"github.com/patrol-rotator/patrol/test/examples"
)

func tick(t *testing.T, w *testkit.World) {
	engine, err := rotation.New(w.Env())
	want.NoError(t, err)
	_, err = engine.Run(t.Context(), rotation.Event{})
	want.NoError(t, err)
}

// terraform returns the first group of each match in the example, which is read without its comments.
func terraform(t *testing.T, pattern string) (found []string) {
	code := regexp.MustCompile(`#.*`).ReplaceAllString(examples.Read(t, "terraform/main.tf"), "")
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(code, -1) {
		found = append(found, match[1])
	}
	return found
}

// terraformed returns a world in which the example's secret has had its first tick.
func terraformed(t *testing.T) (w *testkit.World, name string) {
	w, name = testkit.Start(t, fakedfns.Quirks{}), terraform(t, `"aws_secretsmanager_secret" "token" {\s*name\s*= "(.*)"`)[0]
	evaluate := strings.NewReplacer(`"`, "", " ", "", "var.permission_id", fakedfns.RolePayments)
	tags := strings.Fields(evaluate.Replace(terraform(t, `\stags = {([^}]*)}`)[0]))
	want.Equal(t, "it has the role's tag", slices.Contains(tags, managed.TagPermissionID+"="+fakedfns.RolePayments), true)
	w.Manage(name, tags...)
	tick(t, w)
	return w, name
}

func TestTerraformsPolicyIsJustWhatAConsumerCalls(t *testing.T) {
	w, name := terraformed(t)
	_, err := consumerenv.Token(t.Context(), w.Env("AWS_ACCESS_KEY_ID=consumer"), name)
	want.NoError(t, err)
	client := dfnscreds.New(sandbox.AWSConfig(w.URL, "consumer"), name, dfnscreds.WithClock(w.Clock)).Client()
	reply, err := client.Post("/wallets/"+fakedfns.Wallet+"/transfers", "application/json", strings.NewReader("{}"))
	want.NoError(t, err)
	want.NoError(t, reply.Body.Close())
	want.Equal(t, "transfers", w.Transfers(), 1)
	want.Equal(t, "actions", terraform(t, `Action\s*= (.*)`), []string{`["` + strings.Join(w.Actions("consumer"), `", "`) + `"]`})
	want.Equal(t, "resources", terraform(t, `Resource\s*= (.*)`), []string{"aws_secretsmanager_secret.token.arn"})
}

func TestTerraformLeavesThePauseAndTheValueAlone(t *testing.T) {
	w, name := terraformed(t)
	store := managed.NewStore(w.Env().AWS, "")
	before, err := store.Describe(t.Context(), name)
	want.NoError(t, err)
	want.NoError(t, store.SetPaused(t.Context(), before, true))
	after, err := store.Describe(t.Context(), name)
	want.NoError(t, err)
	var added []string
	for _, tag := range after.Tags {
		if !slices.Contains(before.Tags, tag) {
			added = append(added, tag.Key)
		}
	}
	want.Equal(t, "the provider ignores", terraform(t, `ignore_tags {\s*keys = \["(.*)"\]`), added)
	want.Equal(t, "the secret ignores", terraform(t, `ignore_changes\s*= \[tags\["(.*)"\]\]`), added)
	want.Equal(t, "recovery", terraform(t, `recovery_window_in_days\s*= (\d+)`), []string{strconv.Itoa(managed.RecoveryDays)})
	want.Equal(t, "prevent_destroy", terraform(t, `prevent_destroy\s*= (\w+)`), []string{"true"})
	want.Equal(t, "what it manages or reads", terraform(t, `(?m)^(?:resource|data) "(\w+)"`), []string{"aws_secretsmanager_secret", "aws_iam_role_policy"})
}
