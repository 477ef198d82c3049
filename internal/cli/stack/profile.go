package stack

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/smithy-go/middleware"

	"github.com/patrol-rotator/patrol/internal/settings"
)

var errSessionEnded = errors.New("the MFA session has ended: start patrol again and give a new code, or raise the profile's duration_seconds")

// Ask puts a question to the person at the terminal.
type Ask func(ctx context.Context, question string) (string, error)

// LoadAWS is the one rule for the account and the region, in the CLI, make deploy and make delete. The credentials are
// profile's, else the environment's, else AWS_PROFILE's. The region is region, AWS_REGION, AWS_DEFAULT_REGION or the profile's.
//
// If the profile needs an MFA code, it asks now, and never again: when the session ends, standard input may be
// a command's, or nobody may be there. ask is nil if there is no terminal.
func LoadAWS(ctx context.Context, env settings.Env, profile, region string, ask Ask) (aws.Config, error) {
	var device string
	var loaded atomic.Bool
	defer loaded.Store(true)
	var watched []func(*middleware.Stack) error
	if env.Timeouts != nil {
		watched = append(watched, env.Timeouts.AWS)
	}
	cfg, err := env.LoadAWS(ctx, config.WithAPIOptions(watched), config.WithSharedConfigProfile(profile), config.WithRegion(region),
		config.WithAssumeRoleCredentialOptions(func(o *stscreds.AssumeRoleOptions) {
			if serial := aws.ToString(o.SerialNumber); serial != "" {
				device = serial
				o.TokenProvider = func() (string, error) {
					if loaded.Load() {
						return "", errSessionEnded
					}
					return ask(ctx, "MFA code for "+serial+":")
				}
			}
		}))
	missing, noProfile := errors.AsType[config.SharedConfigProfileNotExistError](err)
	switch {
	case noProfile:
		return cfg, fmt.Errorf("there is no AWS profile %q: `aws configure list-profiles` shows those that you have", missing.Profile)
	case err != nil:
		return cfg, err
	case cfg.Region == "":
		return cfg, errors.New("no AWS region is set: set AWS_REGION, set a region in your AWS profile, or pass --region to patrol")
	case device == "":
		return cfg, nil
	case ask == nil:
		return cfg, fmt.Errorf("the AWS profile needs a code from %s, and there is no terminal to ask on\n"+
			"at a terminal, run: eval \"$(aws configure export-credentials --profile PROFILE --format env)\"\nthen run this again in that shell, without --profile", device)
	}
	if _, err := cfg.Credentials.Retrieve(ctx); err != nil {
		return cfg, fmt.Errorf("%w\nthe profile's role was not assumed: if the code was refused, run this again with a new one", err)
	}
	return cfg, nil
}
