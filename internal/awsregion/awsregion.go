// Package awsregion finds the region that a secret or key is in. An endpoint
// knows only its own region's, and the SDK does not route by ARN.
package awsregion

import (
	"cmp"

	"github.com/aws/aws-sdk-go-v2/aws/arn"
)

// Of returns the region in an ARN, or "" for a name, an id or an alias.
func Of(id string) string {
	parsed, _ := arn.Parse(id) // anything else has no region
	return parsed.Region
}

// For returns the region to call about id: its own if it is an ARN, and otherwise the configured one.
func For(id, configured string) string { return cmp.Or(Of(id), configured) }

// Move returns an ARN with another region, which is all that tells a secret's replica from its primary.
func Move(id, region string) string {
	parsed, err := arn.Parse(id)
	if err != nil {
		return id
	}
	parsed.Region = region
	return parsed.String()
}
