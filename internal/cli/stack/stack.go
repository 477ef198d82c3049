// Package stack is a deployed stack as the CLI meets it: where it is, its outputs, its functions, and the secrets that it owns.
package stack

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/arn"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/cloudformation"
	"github.com/aws/aws-sdk-go-v2/service/lambda"
	"github.com/aws/aws-sdk-go-v2/service/lambda/types"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
)

// The outputs that are not settings.
const (
	RotateFunction = "RotateFunctionArn"
	AuditFunction  = "AuditFunctionArn"
	EncryptionKey  = "SecretsEncryptionKeyArn"
	firstSecret    = "FirstSecretArn"
	auditSecret    = "AuditSecretArn"
)

// Stack is a patrol stack. The zero Stack stands for none.
type Stack struct {
	Name    string
	Account string
	Outputs map[string]string
}

// Read returns the stack of this name.
func Read(ctx context.Context, cfg aws.Config, name string) (Stack, error) {
	out, err := cloudformation.NewFromConfig(cfg).DescribeStacks(ctx, &cloudformation.DescribeStacksInput{StackName: &name})
	if err != nil {
		return Stack{}, fmt.Errorf("check its name, the region, and that cloudformation:DescribeStacks is allowed: %w", err)
	}
	var id arn.ARN
	outputs := map[string]string{}
	for _, stack := range out.Stacks {
		id, _ = arn.Parse(aws.ToString(stack.StackId)) // failing that, the account is unknown
		for _, o := range stack.Outputs {
			outputs[aws.ToString(o.OutputKey)] = aws.ToString(o.OutputValue)
		}
	}
	if outputs[RotateFunction] == "" {
		return Stack{}, fmt.Errorf("it has no %s output: it is not a patrol stack, or has not finished deploying", RotateFunction)
	}
	return Stack{name, id.AccountID, outputs}, nil
}

// Owner names the CloudFormation stack that owns the secret, this or another, or returns "". A secret
// that a rename left behind keeps its stack's tags, so the outputs decide where there are any.
func (s Stack) Owner(secret managed.Secret) string {
	switch {
	case secret.ARN == s.Outputs[firstSecret] || secret.ARN == s.Outputs[auditSecret]:
		return s.Name
	case s.Outputs[firstSecret] != "" && secret.Stack() == s.Name:
		return ""
	}
	return secret.Stack()
}

// Invoke runs one of the stack's functions, and returns its reply.
func Invoke(ctx context.Context, cfg aws.Config, function string, payload []byte) ([]byte, error) {
	client := lambda.NewFromConfig(cfg, func(o *lambda.Options) {
		// Wait for as long as a function can run, and never run it twice.
		o.Retryer = aws.NopRetryer{}
		if client, ok := o.HTTPClient.(*awshttp.BuildableClient); ok {
			o.HTTPClient = client.WithTimeout(16 * time.Minute).WithTransportOptions(func(t *http.Transport) { t.ResponseHeaderTimeout = 0 })
		}
	})
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	go watchLambda(ctx, client, function, giveUp)
	out, err := client.Invoke(timeout.Exempt(ctx), &lambda.InvokeInput{FunctionName: &function, Payload: payload})
	if silent, ok := errors.AsType[*timeout.Error](context.Cause(ctx)); ok && err != nil {
		return nil, fmt.Errorf("%w\nsee with `patrol status` whether the function ran", silent)
	}
	if _, throttled := errors.AsType[*types.TooManyRequestsException](err); throttled {
		return nil, fmt.Errorf("%w\nLambda throttled the function, so nothing was done: run this again in a minute. "+
			"If it goes on, see that the function's reserved concurrency is not 0 and that the account has concurrency to spare: "+
			"aws lambda get-function-concurrency --function-name %s", err, function)
	} else if err != nil {
		return nil, fmt.Errorf("%w\ncheck that lambda:InvokeFunction is allowed, and see with `patrol status` whether it ran", err)
	}
	if out.FunctionError == nil {
		return out.Payload, nil
	}
	var failure struct {
		Message string `json:"errorMessage"`
	}
	_ = json.Unmarshal(out.Payload, &failure) // failing that, the payload is the message
	return nil, errors.New(cmp.Or(failure.Message, string(out.Payload)))
}

// watchLambda tells a function that is working, which says nothing for minutes, from a Lambda
// that is silent. It asks for a dry run, which runs nothing and needs no other permission.
func watchLambda(ctx context.Context, client *lambda.Client, function string, giveUp context.CancelCauseFunc) {
	for (clock.System{}).Sleep(ctx, 10*time.Second) == nil {
		_, err := client.Invoke(ctx, &lambda.InvokeInput{FunctionName: &function, InvocationType: types.InvocationTypeDryRun})
		if _, silent := errors.AsType[*timeout.Error](err); silent {
			giveUp(err)
		}
	}
}
