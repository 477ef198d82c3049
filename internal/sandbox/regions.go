package sandbox

import (
	"regexp"
	"slices"
	"strings"
)

// OtherRegion is a region that patrol is not deployed in.
const OtherRegion = "us-east-2"

// Replicate makes primary the region that a secret is written in, and gives it
// a read-only replica in each of the others. A name belongs to one secret in
// all of the sandbox's regions.
func (s *Sandbox) Replicate(name, primary string, replicas ...string) {
	s.EditSecret(name, func(sec *Secret) { sec.primary, sec.replicas = primary, replicas })
}

// ARNIn returns the ARN that the secret has in a region: only that part differs.
func (s Secret) ARNIn(region string) string {
	return strings.Replace(s.ARN, ":"+Region+":", ":"+region+":", 1)
}

func (s Secret) existsIn(region string) bool {
	return region == s.primary || slices.Contains(s.replicas, region)
}

// seenFrom returns the secret as a region's endpoint describes it.
func (s Secret) seenFrom(region string) Secret {
	s.ARN = s.ARNIn(region)
	return s
}

func (s Secret) refuseIfReplica(region string) *refusal {
	if region != s.primary {
		return awsError("InvalidParameterException", "Operation not permitted on a replica secret. Call must be made in primary secret's region.")
	}
	return nil
}

var looksSuffixed = regexp.MustCompile(`-[^/]{6}$`)

// findSecretIn takes a name or an ARN, as a region's endpoint does. An ARN may
// lack its random suffix, unless the name itself ends like one.
func (s *Sandbox) findSecretIn(region, id string) *secret {
	name := id
	_, inARN, isARN := strings.Cut(id, ":secret:")
	if isARN {
		name = looksSuffixed.ReplaceAllString(inARN, "")
	}
	sec := s.secrets[name]
	if sec == nil || !sec.now().existsIn(region) {
		return nil
	}
	if arn := sec.now().ARNIn(region); isARN && id != arn && id != looksSuffixed.ReplaceAllString(arn, "") {
		return nil
	}
	return sec
}
