package rotation

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// runLog is a run's log, and the clean-ups that failed in it.
type runLog struct {
	log      *slog.Logger
	mu       sync.Mutex
	warnings []string
}

func newRunLog(ctx context.Context, log *slog.Logger) *runLog {
	if lambda, ok := lambdacontext.FromContext(ctx); ok {
		log = log.With("requestId", lambda.AwsRequestID)
	}
	return &runLog{log: log}
}

// warn records a clean-up that failed.
func (j *runLog) warn(what string, err error) {
	j.log.Warn("cleanup failed", "what", what, "error", oneLine(err))
	j.mu.Lock()
	defer j.mu.Unlock()
	j.warnings = append(j.warnings, what+": "+oneLine(err))
}

func (j *runLog) labelNotMoved(secret string, err error) {
	j.log.Warn("label not moved", "secret", secret, "error", oneLine(err))
}

// minted writes what identifies a token, and nothing that could be used. It comes before the token is
// stored, so that even a run that dies leaves no token that `patrol trace` cannot place.
func (j *runLog) minted(secret string, token *dfnscreds.Secret) {
	j.log.Info("token minted", "secret", secret, "tokenId", token.TokenID, "credId", token.CredID, "bearerSha256", pat.Fingerprint(token.AuthToken),
		"permissionId", token.PermissionID, "userId", token.UserID, "orgId", token.OrgID, "issuedAt", token.IssuedAt, "expiresAt", token.ExpiresAt)
}

// attempt writes the one log event of an attempt, and returns result. A secret that needed nothing is not an attempt.
func (j *runLog) attempt(result SecretResult) SecretResult {
	if (result.Outcome == Fresh || result.Outcome == Paused) && result.Reason == "" && result.Revoked == nil {
		return result
	}
	level := slog.LevelInfo
	attrs := []slog.Attr{slog.String("secret", result.Name), slog.String("outcome", string(result.Outcome))}
	if result.Reason != "" {
		attrs = append(attrs, slog.String("reason", result.Reason))
	}
	if result.TokenID != "" {
		attrs = append(attrs, slog.String("tokenId", result.TokenID), slog.Time("expiresAt", result.ExpiresAt))
	}
	if token := result.token; token != nil {
		attrs = append(attrs, slog.Time("issuedAt", token.IssuedAt), slog.String("permissionId", token.PermissionID), slog.String("orgId", token.OrgID))
		// With these, `patrol history` can tell a gap from a run that the log never saw.
		if token.PreviousTokenID != "" {
			attrs = append(attrs, slog.String("previousTokenId", token.PreviousTokenID))
		}
		if before := result.before.Token; before != nil && before.TokenID == token.PreviousTokenID {
			attrs = append(attrs, slog.Time("previousExpiresAt", before.ExpiresAt))
		}
	}
	if found := cmp.Or(result.secret, &result.before); holdsNoToken(*found) {
		attrs = append(attrs, slog.Time("noTokenSince", cmp.Or(found.Current.Created, found.Created).UTC()), slog.Time("secretCreatedAt", found.Created.UTC()))
	}
	if result.stuck() && result.secret != nil && result.secret.ToldDown() {
		attrs = append(attrs, slog.Bool("dead", true)) // whatever its expiry says
	}
	if result.Revoked != nil {
		attrs = append(attrs, slog.Any("revoked", result.Revoked))
	}
	if result.Error != "" {
		level, attrs = slog.LevelError, append(attrs, slog.String("error", result.Error))
	}
	j.log.LogAttrs(context.Background(), level, "rotation", attrs...)
	return result
}

// holdsNoToken reports whether the secret was read, and its value is no token. A newer patrol's value may be one.
func holdsNoToken(secret plan.Secret) bool {
	if secret.ARN == "" || secret.ReadErr != nil || secret.Token != nil {
		return false
	}
	_, err := dfnscreds.Parse(secret.Current.Value.Reveal())
	return err != nil && !errors.Is(err, dfnscreds.ErrNewer)
}

// checked writes one line for a run over every secret. It is how `patrol history` learns of what causes no attempt:
// a secret that is deleted for a while, or loses its token while it is paused, and a token that was switched off
// when it fell due. listing is called only if the run replaced a token, and so has asked for Dfns's list already.
func (j *runLog) checked(prefix string, results []SecretResult, listing func() (plan.Listing, error), now time.Time) {
	var working, down, unchecked, replacedUnchecked []string
	for _, result := range results {
		// Without its prefix, a search of the log for one secret's name does not bring up every run.
		switch name, secret := strings.TrimPrefix(result.Name, prefix), result.secret; {
		case secret == nil && result.token != nil, result.liveness == plan.Works: // a token that was just stored was proved
			working = append(working, name)
		case result.liveness == plan.Dead, secret != nil && secret.ReadErr == nil && !secret.Usable(now):
			down = append(down, name)
		default:
			unchecked = append(unchecked, name)
		}
		if before := result.before; result.Outcome == Rotated && before.Usable(now) {
			if tokens, _ := listing(); !tokens[before.Token.TokenID].Active { // the sweep reports the error
				replacedUnchecked = append(replacedUnchecked, before.Token.TokenID)
			}
		}
	}
	attrs := []slog.Attr{slog.String("prefix", prefix)}
	add := func(key string, names []string) {
		if names != nil {
			attrs = append(attrs, slog.Any(key, slices.Sorted(slices.Values(names))))
		}
	}
	add("working", working)
	add("down", down)
	add("unchecked", unchecked)
	add("replacedUnchecked", replacedUnchecked)
	j.log.LogAttrs(context.Background(), slog.LevelInfo, "secrets checked", attrs...)
}
