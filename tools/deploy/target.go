package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/cloudformation"
	"github.com/aws/aws-sdk-go-v2/service/cloudformation/types"
	"github.com/aws/smithy-go"

	"github.com/patrol-rotator/patrol/internal/cli/stack"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

// required are the parameters with no default. They mark a patrol stack, even one that failed before it had outputs.
var required = []string{"DfnsOrgId", "DfnsUsername", "AllowedPermissionIds"}

// target is the stack that make deploy would change and make delete would delete.
type target struct {
	aws  aws.Config
	name string
	// profile is empty if none is named, or if the environment's credentials outrank it.
	profile       string
	inEnvironment bool
	// role is empty unless one is given. CloudFormation then goes on with the stack's.
	role string
	// deployed is nil if there is no such stack yet.
	deployed *types.Stack
}

// findTarget says where the stack is, and reads it. It refuses one that is not patrol's.
// given names the variables on make's command line.
func findTarget(ctx context.Context, given []string) (target, error) {
	t := target{name: cmp.Or(getenv(stackVar), "patrol"), role: getenv(roleVar)}
	if !regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]{0,127}$`).MatchString(t.name) {
		return t, fmt.Errorf("%s is not a stack's name: start with a letter, and use only letters, digits and hyphens", stackVar)
	}
	if t.role != "" && !regexp.MustCompile(`^arn:[\w-]+:iam::\d+:role/\S+$`).MatchString(t.role) {
		return t, fmt.Errorf("%s is not a role's ARN: give arn:aws:iam::ACCOUNT:role/NAME", roleVar)
	}
	vars, err := config.NewEnvConfig()
	if err != nil {
		return t, err
	}
	if t.inEnvironment = vars.Credentials.HasKeys() || vars.WebIdentityTokenFilePath != ""; !t.inEnvironment {
		t.profile = vars.SharedConfigProfile
	} else if vars.SharedConfigProfile != "" {
		say("The credentials in the environment outrank those of profile %q.", vars.SharedConfigProfile)
	}
	// The other settings are the CLI's business, and a wrong one must not stop a deploy.
	endpoint, err := settings.Load(func(name string) string {
		if name == settings.Endpoint.Env {
			return os.Getenv(name)
		}
		return ""
	})
	if err != nil {
		return t, err
	}
	if t.aws, err = stack.LoadAWS(ctx, settings.Env{Settings: endpoint}, "", "", terminal()); err != nil {
		return t, err
	}
	if err := errors.Join(checkGivenPlace(t, given), checkSavedPlace(t)); err != nil {
		return t, err
	}
	account, err := stack.Account(ctx, t.aws)
	if err != nil {
		return t, fmt.Errorf("%w\nsign in (`aws sso login`), or set AWS_PROFILE", err)
	}
	say("%s", stack.Where(account, t.aws.Region, t.name))
	t.deployed, err = readStack(ctx, t.aws, t.name)
	return t, err
}

// checkGivenPlace refuses a profile or a region that was typed for this run, and that the environment outranks.
func checkGivenPlace(t target, given []string) error {
	for _, name := range given {
		value := os.Getenv(name)
		switch isProfile := name == "AWS_PROFILE" || name == "AWS_DEFAULT_PROFILE"; {
		case value == "":
		case isProfile && t.inEnvironment:
			return fmt.Errorf("%s would not choose the account: leave it out, or unset AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_WEB_IDENTITY_TOKEN_FILE", name)
		case isProfile && value != t.profile, name == "AWS_DEFAULT_REGION" && value != t.aws.Region:
			return fmt.Errorf("the environment outranks %s: give %s in its place", name, strings.Replace(name, "DEFAULT_", "", 1))
		}
	}
	return nil
}

// readStack returns nil only if CloudFormation says that there is no such stack.
func readStack(ctx context.Context, cfg aws.Config, name string) (*types.Stack, error) {
	out, err := cloudformation.NewFromConfig(cfg).DescribeStacks(ctx, &cloudformation.DescribeStacksInput{StackName: &name})
	if refusal, ok := errors.AsType[smithy.APIError](err); ok && refusal.ErrorMessage() == "Stack with id "+name+" does not exist" {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%w\nthe stack could not be read, so nothing was done: check that cloudformation:DescribeStacks is allowed", err)
	} else if len(out.Stacks) == 0 {
		return nil, errors.New("the stack could not be read, so nothing was done: the reply neither shows it nor says that there is none, so check AWS_ENDPOINT_URL and any proxy")
	}
	// A first change set that was declined leaves a stack in review, with nothing in it.
	if out.Stacks[0].StackStatus == types.StackStatusReviewInProgress {
		return nil, nil
	}
	for _, key := range required {
		if !hasParameter(&out.Stacks[0], key) {
			return nil, fmt.Errorf("%s is not a patrol stack, since it has no parameter %s: name another with %s", name, key, stackVar)
		}
	}
	return &out.Stacks[0], nil
}

func hasParameter(deployed *types.Stack, key string) bool {
	return slices.ContainsFunc(deployed.Parameters, func(p types.Parameter) bool { return aws.ToString(p.ParameterKey) == key })
}

func (t target) sayRole() {
	role := t.role
	if role == "" && t.deployed != nil {
		role = aws.ToString(t.deployed.RoleARN)
	}
	if role != "" {
		say("CloudFormation acts as %s", role)
	}
}

// exports is the shell command that points the CLI at the stack.
func (t target) exports() string {
	line := "export "
	if t.profile != "" {
		line += "AWS_PROFILE=" + text.ShellWord(t.profile) + " "
	}
	return line + "AWS_REGION=" + text.ShellWord(t.aws.Region) + " " + stackVar + "=" + t.name
}
