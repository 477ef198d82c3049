// Command bare is the yardstick for cold starts: a Lambda that only loads the AWS configuration.
package main

import (
	"context"

	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/config"
)

func main() {
	cfg, err := config.LoadDefaultConfig(context.Background())
	lambda.Start(func() (string, error) { return cfg.Region, err })
}
