// Package awsregion finds the region that a secret or key is in. An endpoint
// knows only its own region's, and the SDK does not route by ARN.
package awsregion

import "github.com/aws/aws-sdk-go-v2/aws/arn"

// Of returns the region in an ARN, or "" for a name, an id or an alias.
func Of(id string) string {
	parsed, _ := arn.Parse(id) // anything else has no region
	return parsed.Region
}
