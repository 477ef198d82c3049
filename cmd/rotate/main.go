// Command rotate is the Lambda function that keeps the managed secrets fresh.
package main

import (
	"context"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/settings"
)

func main() {
	var engine *rotation.Engine
	env, err := settings.LambdaEnv(context.Background())
	if err == nil {
		engine, err = rotation.New(env)
	}
	if err != nil {
		// Failing each invocation, not the start, shows the cause to whoever invoked it.
		lambda.Start(func() error { return err })
	}
	lambda.Start(engine.Handle)
}
