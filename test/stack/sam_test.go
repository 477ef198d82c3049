package stack_test

import (
	"cmp"
	"fmt"
	"html"
	"maps"
	"net/http"
	"regexp"
	"strings"
	"sync"

	"github.com/patrol-rotator/patrol/internal/testkit"
)

// fakeSAM writes down how it was called, and cloud.sam then does what SAM would.
const fakeSAM = `#!/bin/sh
case $1 in
build) test ! -e "$HOME/broken" ;;
deploy | delete) printf '%s\n' "$@" > "$HOME/args"; env > "$HOME/env"; echo "sam $1 ran" ;;
esac
`

// In these tests an access key's id is its account's.
const (
	awsConfig = `[default]
region = us-east-1
aws_access_key_id = 111
aws_secret_access_key = s
[profile prod]
region = eu-north-1
aws_access_key_id = 222
aws_secret_access_key = s
[profile expiring]
region = eu-north-1
credential_process = ` + process + `
[profile mixed]
region = eu-north-1
aws_access_key_id = 222
aws_secret_access_key = s
credential_process = ` + process + `
[profile no-region]
aws_access_key_id = 222
aws_secret_access_key = s
`
	process    = `echo '{"Version": 1, "AccessKeyId": "444", "SecretAccessKey": "s", "Expiration": "2999-01-01T00:00:00Z"}'`
	usualStack = "111/us-east-1/patrol"
)

type deployed struct {
	parameters         testkit.Stack
	tags               map[string]string
	status, role, code string
}

// cloud is CloudFormation and STS in every account and region, and SAM's buckets.
type cloud struct {
	sync.Mutex
	stacks map[string]*deployed // by ACCOUNT/REGION/NAME
	// emptied lists the code prefixes that were.
	emptied []string
	// refusals holds the code and message with which an action fails.
	refusals map[string][2]string
	// onceDeleting takes the place of refusals when a delete begins.
	onceDeleting map[string][2]string
	// silent makes DescribeStacks answer with no stack and no error.
	silent bool
}

var signedBy = regexp.MustCompile(`Credential=(\w+)/\d+/([\w-]+)/`)

func (c *cloud) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c.Lock()
	defer c.Unlock()
	r.Body = http.MaxBytesReader(w, r.Body, 1<<20)
	signer, action, name := signedBy.FindStringSubmatch(r.Header.Get("Authorization")), r.FormValue("Action"), r.FormValue("StackName")
	account, region := signer[1], signer[2]
	idPrefix := "arn:aws:cloudformation:" + region + ":" + account + ":stack/"
	name, byID := strings.CutSuffix(strings.TrimPrefix(name, idPrefix), "/id")
	key := account + "/" + region + "/" + name
	refuse := func(code, message string) {
		http.Error(w, "<ErrorResponse><Error><Code>"+code+"</Code><Message>"+message+"</Message></Error></ErrorResponse>", http.StatusBadRequest)
	}
	var result string
	switch stack := c.stacks[key]; {
	case c.refusals[action][0] != "":
		refuse(c.refusals[action][0], c.refusals[action][1])
		return
	case action == "GetCallerIdentity":
		result = "<Account>" + account + "</Account>"
	case c.silent:
	case action == "DeleteStack" && c.onceDeleting != nil:
		c.refusals = c.onceDeleting
	case stack == nil && byID:
		result = "<Stacks><member><StackStatus>DELETE_COMPLETE</StackStatus></member></Stacks>"
	case stack == nil:
		refuse("ValidationError", "Stack with id "+name+" does not exist")
		return
	case action == "DeleteStack" && stack.parameters["stuck"] != "":
		stack.status = "DELETE_FAILED"
	case action == "DeleteStack":
		delete(c.stacks, key)
	default:
		result = "<Stacks><member><StackId>" + idPrefix + name + "/id</StackId><StackStatus>" + cmp.Or(stack.status, "CREATE_COMPLETE") + "</StackStatus><RoleARN>" + stack.role +
			"</RoleARN><Parameters>" + members("Parameter", stack.parameters) + "</Parameters><Tags>" + members("", stack.tags) + "</Tags></member></Stacks>"
	}
	fmt.Fprintf(w, "<%[1]sResponse><%[1]sResult>%[2]s</%[1]sResult></%[1]sResponse>", action, result) //nolint:gosec // it is XML for the SDK
}

func members(kind string, pairs map[string]string) (list string) {
	for key, value := range pairs {
		list += fmt.Sprintf("<member><%[1]sKey>%[2]s</%[1]sKey><%[1]sValue>%[3]s</%[1]sValue></member>", kind, html.EscapeString(key), html.EscapeString(value))
	}
	return list
}

// sam follows the rules of the SAM CLI, and of botocore beneath it.
func (c *cloud) sam(args []string, env map[string]string, samconfig string) {
	options, last := map[string][]string{}, ""
	for _, saved := range regexp.MustCompile(`(?m)^(\w+) = "(.*)"`).FindAllStringSubmatch(samconfig, -1) {
		options["--"+strings.ReplaceAll(saved[1], "_", "-")] = saved[2:]
	}
	for _, arg := range args[1:] {
		if strings.HasPrefix(arg, "-") {
			last, options[arg] = arg, nil
		} else {
			options[last] = append(options[last], arg)
		}
	}
	option := func(name string) string { return strings.Join(options[name], " ") }

	// AWS_DEFAULT_PROFILE outranks AWS_PROFILE, only --profile outranks keys in the environment, and AWS_REGION is not read.
	// In a profile, a process or SSO outranks keys.
	profile := cmp.Or(option("--profile"), env["AWS_DEFAULT_PROFILE"], env["AWS_PROFILE"], "default")
	account := map[string]string{"default": "111", "prod": "222", "expiring": "444", "mixed": "444"}[profile]
	if option("--profile") == "" {
		account = cmp.Or(env["AWS_ACCESS_KEY_ID"], account)
	}
	region := cmp.Or(option("--region"), env["AWS_DEFAULT_REGION"], map[string]string{"default": "us-east-1", "prod": "eu-north-1"}[profile])
	key := account + "/" + region + "/" + option("--stack-name")

	stack := cmp.Or(c.stacks[key], &deployed{parameters: testkit.Stack{}})
	if args[0] == "delete" { // with no bucket named, it takes the prefix from the deployed template, whatever --s3-prefix says
		c.emptied = append(c.emptied, stack.code)
		delete(c.stacks, key)
		return
	}
	c.stacks[key] = stack
	maps.Copy(stack.parameters, samPairs(options["--parameter-overrides"]))
	stack.tags, stack.code, stack.role = samPairs(options["--tags"]), option("--s3-prefix"), cmp.Or(option("--role-arn"), stack.role)
}

// samPairs reads KEY=VALUE as SAM reads a tag: whole if it has one =, then cut at spaces if each piece has one, and only then by its quotation marks.
func samPairs(args []string) map[string]string {
	pairs := map[string]string{}
	for _, arg := range args {
		found := regexp.MustCompile(`("[^"]*"|[^ "]+)=("[^"]*"|[^ "]+)`).FindAllStringSubmatch(arg, -1)
		if strings.Count(arg, "=") == 1 {
			found = regexp.MustCompile(`(.*)=(.*)`).FindAllStringSubmatch(arg, -1)
		} else if regexp.MustCompile(`^([^ =]*=[^ =]* )+$`).MatchString(arg + " ") {
			found = regexp.MustCompile(`([^ ]*)=([^ ]*)`).FindAllStringSubmatch(arg, -1)
		}
		unquote := regexp.MustCompile(`^"(.*)"$`)
		for _, pair := range found {
			pairs[unquote.ReplaceAllString(pair[1], "$1")] = unquote.ReplaceAllString(pair[2], "$1")
		}
	}
	return pairs
}
