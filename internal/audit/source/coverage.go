package source

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/aws/smithy-go"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// cover reads the source from Dfns or AWS, and says what came of it.
func (s source) cover(ctx context.Context, r *reading) audit.Coverage {
	if r.Dfns == nil && s.name == audit.SourcePATs { // one failure is enough to say why
		return coverageOf(s.name, "", r.DfnsErr)
	} else if r.Dfns == nil && !s.withoutDfns {
		return skipped(s.name, "there is no Dfns session: mend the failure that is given for pats")
	}
	detail, err := s.read(ctx, r)
	coverage := coverageOf(s.name, detail, err)
	if _, worded := errors.AsType[cutShort](err); worded || coverage.Status != audit.Failed {
		return coverage
	}
	if s.optional && ranOut(ctx, err) {
		why := strings.TrimSuffix("cut short by the request budget or the time: "+detail, ": ")
		return coverageOf(s.name, "", cutShort{audit.Skipped, why + "; " + raiseBudget})
	}
	if s.permission != nil {
		if remedy := s.permission(err, detail); remedy != "" {
			return audit.Coverage{Source: s.name, Status: audit.Denied, Detail: remedy}
		}
	}
	coverage.CutShort = ranOut(ctx, err) || errors.Is(err, pat.ErrTooLarge) || errors.Is(err, pat.ErrPartial) || errors.Is(err, errLongLog)
	return coverage
}

// ranOut reports whether err came of running out of requests or of time.
func ranOut(ctx context.Context, err error) bool {
	return err != nil && (pat.Throttled(err) || errors.Is(ctx.Err(), context.DeadlineExceeded))
}

const raiseBudget = "raise PATROL_DFNS_REQUESTS_PER_MINUTE, or audit again when Dfns is less busy"

// coverageOf turns what a reader returned into coverage.
func coverageOf(source, detail string, err error) audit.Coverage {
	if why, ok := errors.AsType[skip](err); ok {
		return skipped(source, string(why))
	} else if cut, ok := errors.AsType[cutShort](err); ok {
		return audit.Coverage{Source: source, Status: cut.status, Detail: cut.detail, CutShort: true}
	} else if err != nil {
		return audit.Coverage{Source: source, Status: audit.Failed, Detail: err.Error()}
	}
	return audit.Coverage{Source: source, Status: audit.Read, Detail: detail}
}

func skipped(source, why string) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Skipped, Detail: why}
}

// skip says that a source was not asked for or not needed. If a rule may need it, it says what to grant or supply.
type skip string

func (why skip) Error() string { return string(why) }

// cutShort says that a source was asked for and was not read to its end, and gives its coverage's status and detail.
type cutShort struct {
	status audit.Status
	detail string
}

func (c cutShort) Error() string { return c.detail }

// skipWithout leaves a source out for lack of another that it rests on, and passes on that one's remedy.
func skipWithout(lacking audit.Coverage, why string) error {
	if why += " (" + lacking.Source + ": " + lacking.Detail + ")"; lacking.CutShort {
		return cutShort{audit.Skipped, why}
	}
	return skip(why)
}

// permission takes what a reader returned. It gives the remedy if err is a denial, and "" if it is a failure.
type permission func(err error, detail string) (remedy string)

// dfnsOperation is the permission for operation, which is needed in order to do purpose. A %s there stands for the reader's detail.
func dfnsOperation(operation, purpose string) permission {
	return func(err error, detail string) string {
		switch purpose := strings.Replace(purpose, "%s", detail, 1); {
		case !pat.Denied(err):
			return ""
		case pat.Status(err) == http.StatusPaymentRequired:
			return fmt.Sprintf("it is outside the organisation's Dfns plan; that and %s are needed to %s", operation, purpose)
		default:
			return fmt.Sprintf("grant %s to %s", operation, purpose)
		}
	}
}

func awsAccess(remedy string) permission {
	return func(err error, _ string) string {
		if refusal, ok := errors.AsType[smithy.APIError](err); ok && refusal.ErrorCode() == "AccessDeniedException" {
			return remedy
		}
		return ""
	}
}

// knownUser stands for the permission of a source that needs only settings that name a user whom Dfns knows.
func knownUser(err error, _ string) string {
	if pat.TurnedAway(err) || pat.Denied(err) {
		return "check DFNS_ORG_ID and DFNS_USERNAME: " + err.Error()
	}
	return ""
}

// logDetail describes a log that was read: its rows in words, its range, and how many active tokens it cannot speak for.
func logDetail(rows string, usage *audit.Usage, tokens []audit.Token) string {
	detail := fmt.Sprintf("%s from %s to %s", rows, audit.Date(usage.From), audit.Date(usage.To))
	unmatchable := 0
	for i, token := range tokens {
		if token.Active && !usage.SpeaksFor(&tokens[i]) {
			unmatchable++
		}
	}
	if unmatchable > 0 {
		detail += "; " + text.Count(unmatchable, "active token") + " cannot be matched in it"
	}
	return detail
}
