// Package settings reads and checks patrol's configuration.
package settings

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// Variable is one setting under each of its names.
type Variable struct {
	Env    string
	Flag   string
	Output string // of the stack
	Help   string
}

// The settings.
var (
	APIURL            = Variable{"DFNS_API_URL", "api-url", "DfnsApiUrl", "the Dfns API of your region (default https://api.dfns.io)"}
	OrgID             = Variable{"DFNS_ORG_ID", "org-id", "DfnsOrgId", "the Dfns organisation's id"}
	Username          = Variable{"DFNS_USERNAME", "username", "DfnsUsername", "the Dfns user that patrol logs in as"}
	CredID            = Variable{"DFNS_CRED_ID", "cred-id", "DfnsCredId", "the login key's credential id, if patrol did not enrol it"}
	AppID             = Variable{"DFNS_APP_ID", "app-id", "DfnsAppId", "the application id, for older Dfns deployments"}
	LoginKeyID        = Variable{"PATROL_LOGIN_KEY_ID", "login-key-id", "LoginKeyArn", "the KMS login key's id, ARN or alias"}
	SecretPrefix      = Variable{"PATROL_SECRET_PREFIX", "secret-prefix", "SecretPrefix", "the start of every managed secret's name (default patrol/)"}
	AllowedRoles      = Variable{"PATROL_ALLOWED_PERMISSION_IDS", "allowed-permission-ids", "AllowedPermissionIds", "the comma-separated role ids that a secret may ask for"}
	ReportBucket      = Variable{"PATROL_REPORT_BUCKET", "report-bucket", "ReportBucket", "the S3 bucket for audit reports"}
	TopicARN          = Variable{"PATROL_TOPIC_ARN", "topic-arn", "TopicArn", "the SNS topic for alerts and new findings"}
	Policy            = Variable{"PATROL_POLICY", "policy", "AuditPolicy", "the audit policy, as a file or an s3:// URL"}
	AuditSecret       = Variable{"PATROL_AUDIT_SECRET_ID", "audit-secret-id", "AuditSecretArn", "the managed secret whose token the audit uses"}
	RequestsPerMinute = Variable{"PATROL_DFNS_REQUESTS_PER_MINUTE", "dfns-requests-per-minute", "DfnsRequestsPerMinute", "the most requests to send to Dfns in any 60 seconds (default 250, or a quarter of a smaller quota)"}
	WatchPrefix       = Variable{"PATROL_WATCH_PREFIX", "watch-prefix", "WatchPrefix", "the start of the name of every secret that holds a lent token, such as patrol-watch/"}
	SecurityHub       = Variable{"PATROL_SECURITY_HUB", "security-hub", "SecurityHub", "true if the audit function is to send its findings to Security Hub CSPM (default false)"}
	RotateLogGroup    = Variable{"PATROL_ROTATE_LOG_GROUP", "rotate-log-group", "RotateLogGroup", "the rotate function's log group, for status, doctor, trace and history"}
	Endpoint          = Variable{"AWS_ENDPOINT_URL", "endpoint-url", "", "an endpoint that stands in for AWS"}
)

// All lists every setting.
var All = []Variable{APIURL, OrgID, Username, CredID, AppID, LoginKeyID, SecretPrefix, AllowedRoles, ReportBucket, TopicARN, Policy, AuditSecret, RequestsPerMinute, WatchPrefix, SecurityHub, RotateLogGroup, Endpoint}

// Settings is a configuration whose values are well formed. Require checks that those needed are there.
type Settings struct {
	APIURL       string
	User         pat.User
	AppID        string
	LoginKeyID   string
	SecretPrefix string
	AllowedRoles []string // in lower case
	ReportBucket string
	TopicARN     string
	Policy       string
	AuditSecret  string
	Endpoint     string
	// RequestsPerMinute is the budget of one invocation or command.
	RequestsPerMinute int
	// WatchPrefix is where lent tokens are kept. If it is empty, nothing is watched.
	WatchPrefix string
	SecurityHub bool
	// RotateLogGroup is for the CLI alone.
	RotateLogGroup string

	samLocal bool
	values   map[Variable]string
}

var (
	// SecretName matches what Secrets Manager accepts as a name.
	SecretName   = regexp.MustCompile(`^[\w/+=.@-]+$`)
	roleID       = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]*$`)
	logGroupName = regexp.MustCompile(`^[\w./#-]{1,512}$`)
	bucketName   = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]+$`)
)

// Load reads the settings through getenv, and reports every bad one at once.
func Load(getenv func(string) string) (Settings, error) {
	v := map[Variable]string{}
	var errs []error
	for _, variable := range All {
		value := strings.TrimSpace(getenv(variable.Env))
		if err := RefuseCredential(variable.Env, value); err != nil {
			errs, value = append(errs, err), ""
		}
		v[variable] = value
	}
	s := Settings{
		User:         pat.User{OrgID: strings.ToLower(v[OrgID]), Username: v[Username], CredID: v[CredID]},
		AppID:        v[AppID],
		LoginKeyID:   v[LoginKeyID],
		SecretPrefix: cmp.Or(v[SecretPrefix], "patrol/"),
		AllowedRoles: strings.FieldsFunc(strings.ToLower(v[AllowedRoles]), func(r rune) bool { return r == ',' || unicode.IsSpace(r) }),
		ReportBucket: v[ReportBucket],
		TopicARN:     v[TopicARN],
		Policy:       v[Policy],
		AuditSecret:  v[AuditSecret],
		Endpoint:     v[Endpoint],
		WatchPrefix:  v[WatchPrefix],
		SecurityHub:  strings.EqualFold(v[SecurityHub], "true"),
		samLocal:     getenv("AWS_SAM_LOCAL") == "true",
		values:       v,
	}

	s.RotateLogGroup = v[RotateLogGroup]

	check := func(ok bool, variable Variable, fix string) {
		if !ok && v[variable] != "" {
			errs = append(errs, fmt.Errorf("%s is %q: %s", variable.Env, shown(v[variable]), fix))
		}
	}
	var err error
	if s.APIURL, err = pat.CleanBaseURL(cmp.Or(v[APIURL], "https://api.dfns.io")); err != nil {
		check(false, APIURL, err.Error())
	}
	s.RequestsPerMinute, err = strconv.Atoi(cmp.Or(v[RequestsPerMinute], strconv.Itoa(budget.Default)))
	check(err == nil && s.RequestsPerMinute >= budget.Least, RequestsPerMinute, "use a whole number of 10 or more, and no more than your services can spare of your Dfns plan's limit")
	check(SecretName.MatchString(s.SecretPrefix), SecretPrefix, "use only letters, digits and /_+=.@-, such as patrol/")
	check(SecretName.MatchString(s.WatchPrefix), WatchPrefix, "use only letters, digits and /_+=.@-, such as patrol-watch/")
	check(s.SecurityHub || strings.EqualFold(v[SecurityHub], "false"), SecurityHub, "use true or false")
	check(len(s.AllowedRoles) > 0 && !slices.ContainsFunc(s.AllowedRoles, func(id string) bool { return !roleID.MatchString(id) }),
		AllowedRoles, "list role ids with commas between them, such as pm-aaaaa,pm-bbbbb")
	check(bucketName.MatchString(s.ReportBucket), ReportBucket, "give the bucket's name alone, without s3://")
	check(strings.HasPrefix(s.TopicARN, "arn:"), TopicARN, "give the topic's ARN, such as arn:aws:sns:REGION:ACCOUNT:NAME")
	check(logGroupName.MatchString(s.RotateLogGroup), RotateLogGroup, "give the log group's name alone, as the stack's output RotateLogGroup has it")
	check(host(s.Endpoint) != "", Endpoint, "give a URL, such as http://127.0.0.1:4599")

	if s.samLocal && (!pat.IsLocal(host(s.Endpoint)) || !pat.IsLocal(host(s.APIURL))) {
		errs = append(errs, fmt.Errorf("under sam local, %s (%q) and %s (%q) must both point at the sandbox, or the calls would reach real accounts: "+
			"pass --env-vars with the file that `patrol sandbox --env-vars` writes", Endpoint.Env, shown(s.Endpoint), APIURL.Env, s.APIURL))
	}
	return s, errors.Join(errs...)
}

// RefuseCredential returns an error if a variable that is not for a credential holds one.
func RefuseCredential(name, value string) error {
	if redact.Holds(value) {
		return fmt.Errorf("%s holds a bearer or a private key, which was not sent anywhere: correct it, and give a bearer to `patrol trace` to learn whose it is", name)
	}
	return nil
}

// CheckWatchPrefix is for whatever touches lent tokens. Access is granted by prefix, so an overlap would let the
// readers of one kind of secret read the other. Load lets it pass, since it must not stop a rotation or a revocation.
func (s Settings) CheckWatchPrefix() error {
	if s.WatchPrefix == "" || !strings.HasPrefix(s.WatchPrefix, s.SecretPrefix) && !strings.HasPrefix(s.SecretPrefix, s.WatchPrefix) {
		return nil
	}
	return fmt.Errorf("%s is %q: it overlaps %s (%q): choose one so that neither starts with the other", WatchPrefix.Env, s.WatchPrefix, SecretPrefix.Env, s.SecretPrefix)
}

// Require names each of the variables that is not set.
func (s Settings) Require(variables ...Variable) error {
	var errs []error
	for _, variable := range variables {
		if s.values[variable] == "" {
			errs = append(errs, fmt.Errorf("%s is not set: set it to %s", variable.Env, variable.Help))
		}
	}
	return errors.Join(errs...)
}

// Login lists the settings that logging in needs.
var Login = []Variable{OrgID, Username, LoginKeyID}

func host(raw string) string {
	if u, err := url.Parse(raw); err == nil && strings.HasPrefix(u.Scheme, "http") {
		return u.Hostname()
	}
	return ""
}

// shown is value without any credential that was put there by mistake.
func shown(value string) string {
	if u, err := url.Parse(value); err == nil && u.User != nil {
		value = u.Redacted()
	}
	return redact.Text(value)
}
