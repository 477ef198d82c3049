package settings

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/kms"

	"github.com/patrol-rotator/patrol/internal/awsregion"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
)

// Env is everything that patrol's code takes from its surroundings.
type Env struct {
	Settings
	AWS   aws.Config
	Clock clock.Clock
	Log   *slog.Logger
	// Budget is shared by all that one command does. It is nil in a function, where each invocation has its own.
	Budget *budget.Budget
	// Timeouts gives up on a Dfns that does not answer. It is nil in a function, which has a deadline instead.
	Timeouts *timeout.Watch
}

// DfnsService is what Timeouts calls Dfns.
const DfnsService = "Dfns"

// Dfns returns a client for the configured Dfns API. An invocation uses only one, since it holds the budget.
func (e Env) Dfns() (*pat.Client, error) {
	dfns, err := pat.New(pat.Config{BaseURL: e.APIURL, AppID: e.AppID, Clock: e.Clock, Budget: e.RunBudget()})
	if err == nil && e.Timeouts != nil {
		dfns.Transport = e.Timeouts.Transport(DfnsService, dfns.Transport)
	}
	return dfns, err
}

// RunBudget returns the command's budget, or else a new one.
func (e Env) RunBudget() *budget.Budget {
	if e.Budget != nil {
		return e.Budget
	}
	return budget.New(e.Clock, e.RequestsPerMinute)
}

// LoginKey fetches the configured login key from KMS.
func (e Env) LoginKey(ctx context.Context) (*kmssigner.Signer, error) {
	return kmssigner.New(ctx, kms.NewFromConfig(e.AWS), e.LoginKeyID)
}

// LambdaEnv returns the Env of a function: its variables, and JSON logs on standard output.
func LambdaEnv(ctx context.Context) (Env, error) {
	env := Env{Clock: clock.System{}, Log: slog.New(slog.NewJSONHandler(os.Stdout, nil))}
	var err error
	if env.Settings, err = Load(os.Getenv); err == nil {
		env.AWS, err = env.LoadAWS(ctx)
	}
	return env, err
}

// LoadAWS returns the SDK's default configuration, with timeouts short enough
// that one stuck call cannot use up an invocation. It makes no call.
func (s Settings) LoadAWS(ctx context.Context, more ...func(*config.LoadOptions) error) (aws.Config, error) {
	options := []func(*config.LoadOptions) error{
		config.WithHTTPClient(awshttp.NewBuildableClient().WithTimeout(time.Minute).WithTransportOptions(func(t *http.Transport) {
			t.ResponseHeaderTimeout = 10 * time.Second
			t.MaxIdleConnsPerHost = 32
			pat.DropSilent(t)
		})),
		config.WithRetryer(func() aws.Retryer {
			return retry.NewStandard(func(o *retry.StandardOptions) { o.MaxBackoff = 2 * time.Second })
		}),
	}
	options = append(options, more...)
	if s.Endpoint != "" {
		options = append(options, withEndpoint(s.Endpoint)...)
	}
	if s.samLocal {
		// sam local hands the container the developer's own credentials and region, and a template may not
		// declare AWS_REGION. Both functions have the topic's ARN, which names the sandbox's region.
		options = append(options,
			config.WithCredentialsProvider(credentials.NewStaticCredentialsProvider("sandbox", "sandbox", "")),
			config.WithRegion(awsregion.Of(s.TopicARN)))
	}
	cfg, err := config.LoadDefaultConfig(ctx, options...)
	if err != nil {
		return cfg, fmt.Errorf("load the AWS configuration: %w", err)
	}
	if s.Endpoint == "" && aws.ToString(cfg.BaseEndpoint) != "" { // the profile's own
		s.Endpoint = *cfg.BaseEndpoint
		return s.LoadAWS(ctx, more...)
	}
	return cfg, nil
}
