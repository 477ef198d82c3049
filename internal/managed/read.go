package managed

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/awsregion"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// Version is one version of a secret. The zero Version stands for one that has no value.
type Version struct {
	ID      string
	Labels  []string
	Created time.Time
	Value   redact.String
}

// Has reports whether the version carries a staging label.
func (v Version) Has(label string) bool { return slices.Contains(v.Labels, label) }

func version(id *string, labels []string, created *time.Time, text *string, binary []byte) Version {
	value := aws.ToString(text)
	if len(binary) > 0 {
		value = "binary data" // not patrol's format, and not empty
	}
	return Version{ID: aws.ToString(id), Labels: labels, Created: aws.ToTime(created), Value: redact.New(value)}
}

// Current returns the AWSCURRENT version. An ARN is read in its own region.
func (s *Store) Current(ctx context.Context, arn string) (Version, error) {
	return s.get(ctx, &secretsmanager.GetSecretValueInput{SecretId: &arn, VersionStage: aws.String(Current)})
}

// Version returns the version with this id.
func (s *Store) Version(ctx context.Context, arn, id string) (Version, error) {
	return s.get(ctx, &secretsmanager.GetSecretValueInput{SecretId: &arn, VersionId: &id})
}

func (s *Store) get(ctx context.Context, in *secretsmanager.GetSecretValueInput) (Version, error) {
	out, err := s.api.GetSecretValue(ctx, in, func(o *secretsmanager.Options) { o.Region = awsregion.For(*in.SecretId, o.Region) })
	if notFound(err) {
		return Version{}, nil
	} else if err != nil {
		return Version{}, fmt.Errorf("read the secret: %w", err)
	}
	return version(out.VersionId, out.VersionStages, out.CreatedDate, out.SecretString, out.SecretBinary), nil
}

// Reading is the outcome of reading one secret.
type Reading struct {
	Version Version
	Err     error
}

// Currents reads the AWSCURRENT version of each secret, 20 to a call, and
// returns them by ARN. What a batch does not settle is read on its own, so one
// unreadable secret spoils no other.
func (s *Store) Currents(ctx context.Context, secrets []Secret) map[string]Reading {
	var mu sync.Mutex
	readings := make(map[string]Reading, len(secrets))
	var group errgroup.Group
	group.SetLimit(8)
	for chunk := range slices.Chunk(secrets, 20) {
		group.Go(func() error {
			batch := s.batch(ctx, chunk)
			for _, secret := range chunk {
				var r Reading
				var settled bool
				if r.Version, settled = batch[secret.ARN]; !settled {
					r.Version, r.Err = s.Current(ctx, secret.ARN)
				}
				mu.Lock()
				readings[secret.ARN] = r
				mu.Unlock()
			}
			return nil
		})
	}
	_ = group.Wait() // errors are in the readings
	return readings
}

func (s *Store) batch(ctx context.Context, secrets []Secret) map[string]Version {
	in := &secretsmanager.BatchGetSecretValueInput{}
	for _, secret := range secrets {
		in.SecretIdList = append(in.SecretIdList, secret.ARN)
	}
	out, err := s.api.BatchGetSecretValue(ctx, in)
	if err != nil {
		return nil
	}
	versions := map[string]Version{}
	for _, e := range out.SecretValues {
		if v := version(e.VersionId, e.VersionStages, e.CreatedDate, e.SecretString, e.SecretBinary); v.Has(Current) {
			versions[aws.ToString(e.ARN)] = v
		}
	}
	for _, e := range out.Errors {
		if aws.ToString(e.ErrorCode) == "ResourceNotFoundException" {
			versions[aws.ToString(e.SecretId)] = Version{}
		}
	}
	return versions
}

// History returns every version that Secrets Manager still has, newest first, without values.
func (s *Store) History(ctx context.Context, arn string) ([]Version, error) {
	var versions []Version
	pages := secretsmanager.NewListSecretVersionIdsPaginator(s.api, &secretsmanager.ListSecretVersionIdsInput{
		SecretId: &arn, IncludeDeprecated: aws.Bool(true), MaxResults: aws.Int32(100),
	})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, fmt.Errorf("list the secret's versions: %w", err)
		}
		for _, e := range page.Versions {
			versions = append(versions, Version{ID: aws.ToString(e.VersionId), Labels: e.VersionStages, Created: aws.ToTime(e.CreatedDate)})
		}
	}
	slices.SortFunc(versions, func(a, b Version) int { return b.Created.Compare(a.Created) })
	return versions, nil
}
