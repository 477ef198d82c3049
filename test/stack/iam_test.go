// Package stack_test holds the template, the layout and the docs to the code.
package stack_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/kms"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const bucketARN = "arn:aws:s3:::" + fakeaws.Bucket

// deployment is the template's stack, played by the sandbox.
type deployment struct {
	*testkit.World
	stack testkit.Stack
	t     *testing.T
}

func deploy(t *testing.T, withOptions bool) deployment {
	w := testkit.Start(t, fakedfns.Quirks{})
	d := deployment{World: w, t: t}
	d.stack = testkit.Stack{
		"AWS::Partition": "aws", "AWS::Region": fakeaws.Region, "AWS::AccountId": fakeaws.Account,
		"DfnsApiUrl": w.URL, "DfnsOrgId": fakedfns.OrgID, "DfnsUsername": fakedfns.Username, "AllowedPermissionIds": fakedfns.RolePayments,
		"LoginKey.Arn": d.keyARN(sandbox.LoginKey), "Reports": fakeaws.Bucket, "Reports.Arn": bucketARN, "Topic": fakeaws.TopicARN,
		"FirstSecret": w.Manage("patrol/app"),
	}
	if withOptions {
		d.stack["FirstSecretSigningKeyArn"], d.stack["SigningKeyArns"] = w.AddKey("alias/a", "ECC_NIST_P256"), w.AddKey("alias/b", "ECC_NIST_P256")
		d.stack["FirstSecret"] = w.Manage("patrol/app", managed.TagSigningKey+"=alias/a")
		w.Manage("patrol/other", managed.TagSigningKey+"=alias/b")
		d.stack["AuditPermissionId"], d.stack["AuditSecret"] = fakedfns.RoleAudit, w.Manage("patrol/patrol-audit", managed.TagPermissionID+"="+fakedfns.RoleAudit)
		d.stack["AuditPolicyUrl"] = "s3://" + fakeaws.Bucket + "/policy.yaml"
		d.stack["SecurityHub"] = "true"
		w.PutObject("policy.yaml", []byte("maxAge: 30d"))
	}
	return d
}

func (d deployment) keyARN(id string) string {
	key, err := kmssigner.New(d.t.Context(), kms.NewFromConfig(d.Env().AWS), id)
	want.NoError(d.t, err)
	return key.ARN()
}

// variables returns a function's environment as the template sets it.
func (d deployment) variables(function string) (vars []string) {
	for _, path := range [][]string{{"Globals", "Function"}, {"Resources", function, "Properties"}} {
		for pair := range slices.Chunk(testkit.Template(append(path, "Environment", "Variables")...).Content, 2) {
			vars = append(vars, pair[0].Value+"="+strings.Join(d.stack.Strings(pair[1]), ","))
		}
	}
	return append(vars, "AWS_ENDPOINT_URL="+d.URL)
}

// exercise takes both functions and a consumer through all that they do.
func (d deployment) exercise() {
	t, ctx := d.t, d.t.Context()
	engine, err := rotation.New(d.Env(append(d.variables("RotateFunction"), testkit.AsRotate)...))
	want.NoError(t, err)
	rotate := func(event string) { _, err := engine.Handle(ctx, []byte(event)); want.NoError(t, err) }
	for range 3 {
		rotate(`{"force":true}`)
	}
	d.Clock.Advance(20 * time.Minute)
	version, _ := d.BeginRotation("patrol/app", false)
	for _, step := range []string{"create", "set", "test", "finish"} {
		rotate(fmt.Sprintf(`{"Step":"%sSecret","SecretId":"patrol/app","ClientRequestToken":%q}`, step, version))
	}
	rotate(`{"secrets":["app"],"revoke":true}`)

	auditor, err := job.New(d.Env(append(d.variables("AuditFunction"), testkit.AsAudit)...))
	want.NoError(t, err)
	d.AddToken(fakedfns.Token{Name: "unscoped"})
	_, err = auditor.Handle(ctx, nil)
	want.NoError(t, err)
	d.PutObject("latest/report.json", nil)
	_, err = auditor.Handle(ctx, nil)
	want.Error(t, err, "compared with reports/")

	auditEnv := d.Env(append(d.variables("AuditFunction"), testkit.AsAudit)...)
	d.AddSecret("patrol-watch/us-1", nil)
	lent, err := watch.NewStore(auditEnv.AWS, auditEnv.WatchPrefix).List(ctx)
	want.NoError(t, err)
	want.Equal(t, "lent tokens", len(lent), 1)

	consumer := dfnscreds.New(sandbox.AWSConfig(d.URL, "ConsumerPolicy"), "patrol/app", dfnscreds.WithClock(d.Clock))
	resp, err := consumer.Client().Post("/wallets/wa-1/transfers", "application/json", strings.NewReader("{}"))
	want.NoError(t, err)
	defer resp.Body.Close()
	want.Equal(t, "the consumer's write", resp.StatusCode, http.StatusOK)

	// A token that cannot be replaced runs down, so rotate has something to publish.
	d.EditSecret("patrol/app", func(secret *fakeaws.Secret) { secret.Tags[managed.TagPermissionID] = "pm-not-allowed" })
	d.Clock.Advance(40 * time.Minute)
	_, err = engine.Handle(ctx, []byte(`{"source":"aws.events","detail-type":"Scheduled Event"}`))
	want.Equal(t, "the tick with a badly tagged secret failed", err != nil, true)
}

// needs returns what IAM would have to allow for a call.
func (d deployment) needs(c sandbox.Call) []testkit.Grant {
	var in struct {
		SecretID  string   `json:"SecretId"`
		KeyID     string   `json:"KeyId"`
		SecretIDs []string `json:"SecretIdList"`
		Findings  []struct{ ProductArn string }
	}
	_ = json.Unmarshal(c.Body, &in)
	needs := []testkit.Grant{{Action: c.Action(), Resource: "*"}}
	switch {
	case in.SecretID != "":
		needs[0].Resource = d.Secret(in.SecretID).ARN
	case in.KeyID != "":
		needs[0].Resource = d.keyARN(in.KeyID)
	case c.Action() == testkit.NeedsNoGrant:
		return nil
	case c.Service == fakeaws.SecurityHub:
		needs[0].Resource = in.Findings[0].ProductArn
	case c.Service == fakeaws.SNS:
		needs[0].Resource = fakeaws.TopicARN
	case c.Op == "ListObjectsV2":
		needs[0].Resource = bucketARN
	case c.Service == fakeaws.S3:
		needs[0].Resource = "arn:aws:s3:::" + c.Path[1:]
		if c.Op == "GetObject" && strings.Contains(c.Path, "/latest/") { // it was not there yet
			needs = append(needs, testkit.Grant{Action: "s3:ListBucket", Resource: bucketARN})
		}
	}
	for _, arn := range in.SecretIDs {
		needs = append(needs, testkit.Grant{Action: "secretsmanager:GetSecretValue", Resource: arn})
	}
	return needs
}

func covers(grant, need testkit.Grant) bool {
	prefix, wild := strings.CutSuffix(grant.Resource, "*")
	return grant.Action == need.Action && (grant.Resource == need.Resource || wild && strings.HasPrefix(need.Resource, prefix))
}

func TestEachRoleAllowsWhatItsCodeDoesAndNoMore(t *testing.T) {
	for _, withOptions := range []bool{false, true} {
		d := deploy(t, withOptions)
		calls := d.Record(d.exercise)
		for _, role := range []string{"RotateRole", "AuditRole", "ConsumerPolicy"} {
			var needs []testkit.Grant
			for _, c := range calls {
				if c.Caller == role {
					needs = append(needs, d.needs(c)...)
				}
			}
			grants := d.stack.Grants(role)
			for _, need := range needs {
				if !slices.ContainsFunc(grants, func(g testkit.Grant) bool { return covers(g, need) }) {
					t.Errorf("%s lacks %v", role, need)
				}
			}
			for _, grant := range grants {
				// Lambda writes the logs, and Secrets Manager calls KMS, with the caller's role. access_test.go has the latter.
				indirect := slices.Contains([]string{"logs:CreateLogStream", "logs:PutLogEvents", "kms:Decrypt", "kms:GenerateDataKey"}, grant.Action)
				if !indirect && !slices.ContainsFunc(needs, func(n testkit.Grant) bool { return covers(grant, n) }) {
					t.Errorf("%s grants %v, which nothing uses", role, grant)
				}
				if grant.Resource == "*" && !slices.Contains(needs, grant) {
					t.Errorf("%s grants %s on everything, and it could be scoped", role, grant.Action)
				}
			}
		}
	}
}
