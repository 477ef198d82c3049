// Package managed is the secrets under patrol's prefix: their place in Secrets
// Manager, their tags, and the names of their tokens.
package managed

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/internal/awsregion"
)

// Staging labels.
const (
	Current  = "AWSCURRENT"
	Pending  = "AWSPENDING"
	Previous = "AWSPREVIOUS"
	// Revoked is on the version that was current at the last revocation, and Revoking
	// is there too until that has succeeded. Older releases left Revoking on an earlier
	// version if that one's revocation was unfinished, so either label marks a version.
	Revoking = "PATROL_REVOKING"
	Revoked  = "PATROL_REVOKED"
	// Archived marks the newest version whose token, with all before it, a revocation has archived.
	Archived = "PATROL_ARCHIVED"
)

// Secret is a managed secret's metadata.
type Secret struct {
	ARN       string
	Name      string
	ShortName string // without the prefix
	Tags      []Tag
	Labels    map[string]string // staging label to version id
	Deleted   bool              // scheduled for deletion
	// Created tells the secret from an earlier one of the same name.
	Created time.Time
	// PrimaryRegion is empty unless the secret is a replica, which only that region can write.
	PrimaryRegion string
	// Replicas is the regions that it is copied to. Only Describe knows them.
	Replicas []string
}

// Stopped reports whether the secret is paused, a revocation has succeeded, and nothing was stored since.
func (s Secret) Stopped() bool {
	return s.Paused() && s.Labels[Revoking] == "" && s.Labels[Pending] == "" && s.Labels[Revoked] != "" && s.Labels[Revoked] == s.Labels[Current]
}

// PrimaryARN is the ARN that the secret is rotated under, and that its tokens are named after.
func (s Secret) PrimaryARN() string {
	if s.PrimaryRegion == "" {
		return s.ARN
	}
	return awsregion.Move(s.ARN, s.PrimaryRegion)
}

// Store is Secrets Manager, confined to one prefix and one region: List and Describe return no other secret.
type Store struct {
	api    *secretsmanager.Client
	prefix string
}

// NewStore returns the store of the secrets whose names start with prefix.
func NewStore(cfg aws.Config, prefix string) *Store {
	return &Store{api: secretsmanager.NewFromConfig(cfg), prefix: prefix}
}

// FullName resolves what a person typed: a name, an ARN, or a name without the prefix.
func FullName(prefix, name string) string {
	if name = strings.TrimSpace(name); strings.HasPrefix(name, "arn:") || strings.HasPrefix(name, prefix) {
		return name
	}
	return prefix + name
}

var arnSuffix = regexp.MustCompile(`-[A-Za-z0-9]{6}$`)

// WithoutSuffix takes the six characters that Secrets Manager adds off the name in an ARN.
func WithoutSuffix(nameInARN string) string { return arnSuffix.ReplaceAllString(nameInARN, "") }

// List returns every managed secret. It can lag behind Describe by minutes.
func (s *Store) List(ctx context.Context) ([]Secret, error) {
	var secrets []Secret
	pages := secretsmanager.NewListSecretsPaginator(s.api, &secretsmanager.ListSecretsInput{
		Filters:    []types.Filter{{Key: types.FilterNameStringTypeName, Values: []string{s.prefix}}},
		MaxResults: aws.Int32(100),
	})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, fmt.Errorf("list the secrets under %s: %w", s.prefix, err)
		}
		for _, e := range page.SecretList {
			// The filter is looser than a prefix match.
			if secret, ok := s.secret(e); ok && !secret.Deleted {
				secrets = append(secrets, secret)
			}
		}
	}
	return secrets, nil
}

// Describe returns one managed secret, by anything that FullName resolves.
func (s *Store) Describe(ctx context.Context, name string) (Secret, error) {
	id := FullName(s.prefix, name)
	outside := fmt.Errorf("it is outside PATROL_SECRET_PREFIX (%q), so patrol leaves it alone", s.prefix)
	if _, inARN, ok := strings.Cut(id, ":secret:"); ok && !strings.HasPrefix(inARN, s.prefix) {
		return Secret{}, outside
	}
	if here := s.api.Options().Region; awsregion.For(id, here) != here {
		return Secret{}, fmt.Errorf("it is in %[1]s, and this patrol manages the secrets in %[2]s: use the stack in %[1]s, with AWS_REGION=%[1]s", awsregion.Of(id), here)
	}
	out, err := s.api.DescribeSecret(ctx, &secretsmanager.DescribeSecretInput{SecretId: &id})
	if notFound(err) {
		return Secret{}, fmt.Errorf("%w %q under the prefix %q: check the name and the AWS region, or create it with `patrol add`", ErrNoSecret, id, s.prefix)
	} else if err != nil {
		return Secret{}, err
	}
	secret, ok := s.secret(types.SecretListEntry{
		ARN: out.ARN, Name: out.Name, Tags: out.Tags, SecretVersionsToStages: out.VersionIdsToStages,
		CreatedDate: out.CreatedDate, DeletedDate: out.DeletedDate, PrimaryRegion: out.PrimaryRegion,
	})
	if !ok {
		return Secret{}, outside
	}
	for _, replica := range out.ReplicationStatus {
		secret.Replicas = append(secret.Replicas, aws.ToString(replica.Region))
	}
	return secret, nil
}

// ErrNoSecret means that the secret does not exist.
var ErrNoSecret = errors.New("there is no secret")

// Create makes a secret with tags and no value, and returns its ARN.
func (s *Store) Create(ctx context.Context, name string, tags []Tag) (string, error) {
	in := &secretsmanager.CreateSecretInput{Name: aws.String(FullName(s.prefix, name)), Description: aws.String("A Dfns token, rotated by patrol")}
	for _, tag := range tags {
		in.Tags = append(in.Tags, types.Tag{Key: &tag.Key, Value: &tag.Value})
	}
	out, err := s.api.CreateSecret(ctx, in)
	if _, exists := errors.AsType[*types.ResourceExistsException](err); exists {
		return "", fmt.Errorf("secret %s already exists: change it with `patrol set`, or pick another name", *in.Name)
	} else if _, deleted := errors.AsType[*types.InvalidRequestException](err); deleted {
		return "", fmt.Errorf("%w\nif a secret of this name was removed, pick another name, or run `aws secretsmanager restore-secret --secret-id %[2]s` and `patrol resume %[2]s`", err, *in.Name)
	} else if err != nil {
		return "", err
	}
	return aws.ToString(out.ARN), nil
}

func (s *Store) secret(entry types.SecretListEntry) (Secret, bool) {
	secret := Secret{
		ARN: aws.ToString(entry.ARN), Name: aws.ToString(entry.Name), Labels: map[string]string{},
		Created: aws.ToTime(entry.CreatedDate), Deleted: entry.DeletedDate != nil,
	}
	// A primary that has replicas names its own region.
	if primary := aws.ToString(entry.PrimaryRegion); primary != awsregion.Of(secret.ARN) {
		secret.PrimaryRegion = primary
	}
	var ok bool
	secret.ShortName, ok = strings.CutPrefix(secret.Name, s.prefix)
	for _, tag := range entry.Tags {
		secret.Tags = append(secret.Tags, Tag{aws.ToString(tag.Key), aws.ToString(tag.Value)})
	}
	slices.SortFunc(secret.Tags, func(a, b Tag) int { return strings.Compare(a.Key, b.Key) })
	for id, labels := range entry.SecretVersionsToStages {
		for _, label := range labels {
			secret.Labels[label] = id
		}
	}
	return secret, ok
}

func notFound(err error) bool {
	_, ok := errors.AsType[*types.ResourceNotFoundException](err)
	return ok
}
