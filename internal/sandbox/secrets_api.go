package sandbox

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

type tag struct{ Key, Value string }

// secretsRequest has the fields of every Secrets Manager call that is served.
type secretsRequest struct {
	SecretID  string   `json:"SecretId"`
	SecretIDs []string `json:"SecretIdList"`
	VersionID string   `json:"VersionId"`
	MoveTo    string   `json:"MoveToVersionId"`
	MoveFrom  string   `json:"RemoveFromVersionId"`
	KeyID     string   `json:"KmsKeyId"`

	Name, ClientRequestToken, SecretString, VersionStage, NextToken string

	VersionStages     []string
	Tags              []tag
	Filters           []struct{ Values []string }
	MaxResults        int
	IncludeDeprecated bool

	TagKeys                    []string
	RecoveryWindowInDays       *int
	ForceDeleteWithoutRecovery bool
}

// secretReply has the fields of every reply about one secret or one version.
type secretReply struct {
	ARN, Name, SecretString, ErrorCode, PrimaryRegion string `json:",omitempty"`

	SecretID      string   `json:"SecretId,omitempty"`
	VersionID     string   `json:"VersionId,omitempty"`
	KeyID         string   `json:"KmsKeyId,omitempty"`
	VersionStages []string `json:",omitempty"`
	Tags          []tag    `json:",omitempty"`

	CreatedDate, DeletedDate, DeletionDate float64 `json:",omitempty"`

	Described map[string][]string `json:"VersionIdsToStages,omitempty"`
	Listed    map[string][]string `json:"SecretVersionsToStages,omitempty"`
}

// secretsList has the fields of every reply that is a list.
type secretsList struct {
	SecretList, SecretValues, Errors, Versions []secretReply `json:",omitempty"`

	NextToken string `json:",omitempty"`
}

func (s *Sandbox) serveSecrets(w http.ResponseWriter, call Call, stale time.Duration) *refusal {
	var in secretsRequest
	if err := json.Unmarshal(call.Body, &in); err != nil || in.MaxResults > 100 || len(in.SecretIDs) > 20 {
		return awsError("ValidationException", "the request is malformed or asks for too much")
	}
	s.purgeSecrets()
	asOf := s.clock.Now().Add(-stale)
	switch call.Op {
	case "ListSecrets":
		return writeJSON(w, s.listSecrets(call.Region, in, asOf))
	case "BatchGetSecretValue":
		return writeJSON(w, s.batchGet(call.Region, in.SecretIDs, asOf))
	case "CreateSecret":
		return s.createSecret(w, call.Region, in)
	}

	sec := s.findSecretIn(call.Region, in.SecretID)
	if sec == nil && call.Op == "DeleteSecret" && in.ForceDeleteWithoutRecovery {
		return writeJSON(w, secretReply{Name: in.SecretID})
	} else if sec == nil {
		return awsError("ResourceNotFoundException", "Secrets Manager can't find the specified secret.")
	}
	seen := sec.at(asOf).seenFrom(call.Region)
	reply := secretReply{ARN: seen.ARN, Name: seen.Name}
	var err *refusal
	switch call.Op {
	case "DescribeSecret":
		reply = describe(seen)
		reply.Described, reply.Listed = reply.Listed, nil
	case "GetSecretValue":
		reply, err = getValue(seen, in.VersionID, in.VersionStage)
	case "ListSecretVersionIds":
		return writeJSON(w, listVersions(seen, in))
	case "PutSecretValue":
		if n := len(in.ClientRequestToken); n < 32 || n > 64 {
			return awsError("ValidationException", "ClientRequestToken must have 32 to 64 characters")
		}
		reply.VersionID = in.ClientRequestToken
		err = s.changeByAPI(sec, func(sec *Secret) *refusal {
			return cmp.Or(sec.refuseIfReplica(call.Region), sec.refuseIfDeleted(), sec.put(in.ClientRequestToken, in.SecretString, in.VersionStages, s.clock.Now()))
		})
		if err == nil {
			s.tokenIn(in.SecretString).Stored = true
		}
	case "UpdateSecretVersionStage":
		err = s.changeByAPI(sec, func(sec *Secret) *refusal {
			return cmp.Or(sec.refuseIfReplica(call.Region), sec.refuseIfDeleted(), sec.move(in.VersionStage, in.MoveFrom, in.MoveTo))
		})
	case "DeleteSecret", "RestoreSecret", "UpdateSecret", "TagResource", "UntagResource":
		err = s.changeByAPI(sec, func(sec *Secret) *refusal {
			return cmp.Or(sec.refuseIfReplica(call.Region), sec.administer(call.Op, in, s.clock.Now()))
		})
		if call.Op == "DeleteSecret" {
			reply.DeletionDate = epoch(sec.now().goneAt)
		}
	default:
		err = unsupported(call)
	}
	if err != nil {
		return err
	}
	return writeJSON(w, reply)
}

func (s Secret) refuseIfDeleted() *refusal {
	if s.Deleted {
		return awsError("InvalidRequestException", "the secret is marked for deletion")
	}
	return nil
}

func describe(sec Secret) secretReply {
	reply := secretReply{ARN: sec.ARN, Name: sec.Name, KeyID: sec.KeyID, CreatedDate: epoch(sec.Created), Listed: map[string][]string{}}
	if len(sec.replicas) > 0 {
		reply.PrimaryRegion = sec.primary // the primary says so too
	}
	for key, value := range sec.Tags {
		reply.Tags = append(reply.Tags, tag{key, value})
	}
	for _, id := range sec.Labels {
		reply.Listed[id] = sec.labelsOf(id)
	}
	if sec.Deleted {
		reply.DeletedDate = epoch(sec.since)
	}
	return reply
}

func getValue(sec Secret, id, label string) (secretReply, *refusal) {
	if err := sec.refuseIfDeleted(); err != nil {
		return secretReply{}, err
	}
	v := sec.version(cmp.Or(id, sec.Labels[cmp.Or(label, current)]))
	if v == nil || v.Value == nil || label != "" && sec.Labels[label] != v.ID {
		return secretReply{}, awsError("ResourceNotFoundException", "Secrets Manager can't find the specified secret value.")
	}
	return secretReply{ARN: sec.ARN, Name: sec.Name, VersionID: v.ID, VersionStages: sec.labelsOf(v.ID), SecretString: *v.Value, CreatedDate: epoch(v.Created)}, nil
}

// listSecrets ignores letter case in the name filter, so a client has to check names again.
func (s *Sandbox) listSecrets(region string, in secretsRequest, asOf time.Time) (out secretsList) {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(s.secrets)) {
		matches := len(in.Filters) == 0 || slices.ContainsFunc(in.Filters[0].Values, func(prefix string) bool {
			return strings.HasPrefix(strings.ToLower(name), strings.ToLower(prefix))
		})
		if matches && s.secrets[name].now().existsIn(region) && !s.secrets[name].at(asOf).Deleted {
			names = append(names, name)
		}
	}
	names, out.NextToken = page(names, in.NextToken, cmp.Or(in.MaxResults, 10))
	for _, name := range names {
		out.SecretList = append(out.SecretList, describe(s.secrets[name].at(asOf).seenFrom(region)))
	}
	return out
}

func (s *Sandbox) batchGet(region string, ids []string, asOf time.Time) (out secretsList) {
	for _, id := range ids {
		var state Secret
		if sec := s.findSecretIn(region, id); sec != nil {
			state = sec.at(asOf).seenFrom(region)
		}
		if value, err := getValue(state, "", ""); err != nil {
			out.Errors = append(out.Errors, secretReply{SecretID: id, ErrorCode: err.code})
		} else {
			out.SecretValues = append(out.SecretValues, value)
		}
	}
	return out
}

func listVersions(sec Secret, in secretsRequest) (out secretsList) {
	for _, v := range sec.Versions {
		if labels := sec.labelsOf(v.ID); len(labels) > 0 || in.IncludeDeprecated {
			out.Versions = append(out.Versions, secretReply{VersionID: v.ID, VersionStages: labels, CreatedDate: epoch(v.Created)})
		}
	}
	out.Versions, out.NextToken = page(out.Versions, in.NextToken, cmp.Or(in.MaxResults, 10))
	return out
}

func epoch(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }
