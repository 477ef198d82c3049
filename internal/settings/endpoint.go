package settings

import (
	"cmp"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/ssocreds"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/aws-sdk-go-v2/service/sso"
	"github.com/aws/aws-sdk-go-v2/service/ssooidc"
	"github.com/aws/aws-sdk-go-v2/service/sts"
)

// withEndpoint sends every AWS call to endpoint. The SDK builds the clients that fetch credentials
// before it has read the override, so they are built again. A service's own override still wins.
func withEndpoint(endpoint string) []func(*config.LoadOptions) error {
	redirect := func(client *sts.Client) *sts.Client {
		return sts.New(client.Options(), func(o *sts.Options) { o.BaseEndpoint = cmp.Or(o.BaseEndpoint, &endpoint) })
	}
	return []func(*config.LoadOptions) error{
		config.WithBaseEndpoint(endpoint),
		func(load *config.LoadOptions) error {
			earlier := load.AssumeRoleCredentialOptions
			load.AssumeRoleCredentialOptions = func(o *stscreds.AssumeRoleOptions) {
				if earlier != nil {
					earlier(o)
				}
				if client, ok := o.Client.(*sts.Client); ok {
					o.Client = redirect(client)
				}
			}
			return nil
		},
		config.WithWebIdentityRoleCredentialOptions(func(o *stscreds.WebIdentityRoleOptions) {
			if client, ok := o.Client.(*sts.Client); ok {
				o.Client = redirect(client)
			}
		}),
		config.WithSSOProviderOptions(func(o *ssocreds.Options) {
			if client, ok := o.Client.(*sso.Client); ok {
				o.Client = sso.New(client.Options(), func(o *sso.Options) { o.BaseEndpoint = cmp.Or(o.BaseEndpoint, &endpoint) })
			}
		}),
		config.WithSSOTokenProviderOptions(func(o *ssocreds.SSOTokenProviderOptions) {
			if client, ok := o.Client.(*ssooidc.Client); ok {
				o.Client = ssooidc.New(client.Options(), func(o *ssooidc.Options) { o.BaseEndpoint = cmp.Or(o.BaseEndpoint, &endpoint) })
			}
		}),
	}
}
