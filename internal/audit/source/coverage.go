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

// cover reads the source, and says what came of it.
func (s source) cover(ctx context.Context, r *reading) audit.Coverage {
	if r.Dfns == nil && s.name == audit.SourcePATs { // one failure is enough to say why
		return failed(s.name, r.DfnsErr)
	} else if r.Dfns == nil && !s.withoutDfns {
		return skipped(s.name, "there is no Dfns session")
	}
	detail, err := s.read(ctx, r)
	if err == nil {
		return wasRead(s.name, detail)
	}
	if why, ok := errors.AsType[skip](err); ok {
		return skipped(s.name, string(why))
	}
	if s.optional && (pat.Throttled(err) || errors.Is(ctx.Err(), context.DeadlineExceeded)) {
		return skipped(s.name, strings.TrimSuffix("cut short by the request budget or the time: "+detail, ": "))
	}
	if s.needs != nil {
		if remedy := s.needs(err, detail); remedy != "" {
			return audit.Coverage{Source: s.name, Status: audit.Denied, Detail: remedy}
		}
	}
	return failed(s.name, err)
}

// skip says why a source was left out, wholly or in part, though nothing is wrong.
type skip string

func (why skip) Error() string { return string(why) }

// need takes what a reader returned. It gives the remedy if err is a denial, and "" if it is a failure.
type need func(err error, detail string) (remedy string)

// dfnsOperation is the need of operation, in order to do purpose. A %s there stands for the reader's detail.
func dfnsOperation(operation, purpose string) need {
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

func awsAccess(remedy string) need {
	return func(err error, _ string) string {
		if refusal, ok := errors.AsType[smithy.APIError](err); ok && refusal.ErrorCode() == "AccessDeniedException" {
			return remedy
		}
		return ""
	}
}

// knownUser is the need of settings that name a user whom Dfns knows.
func knownUser(err error, _ string) string {
	if pat.TurnedAway(err) || pat.Denied(err) {
		return "check DFNS_ORG_ID and DFNS_USERNAME: " + err.Error()
	}
	return ""
}

func wasRead(source, detail string) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Read, Detail: detail}
}

func skipped(source, why string) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Skipped, Detail: why}
}

func failed(source string, err error) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Failed, Detail: err.Error()}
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
