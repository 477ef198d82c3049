package source

import (
	"fmt"
	"net/http"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

const withoutSecrets = "without the managed secrets, a name in patrol's form is taken at its word, and overdue rotations go unseen"

func wasRead(source, detail string) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Read, Detail: detail}
}

func skipped(source, why string) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Skipped, Detail: why}
}

func denied(source, remedy string) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Denied, Detail: remedy}
}

func failed(source string, err error) audit.Coverage {
	return audit.Coverage{Source: source, Status: audit.Failed, Detail: err.Error()}
}

// deniedOrFailed is the coverage of a Dfns source that gave err. It needs operation, in order to do purpose.
func deniedOrFailed(source string, err error, operation, purpose string) audit.Coverage {
	switch pat.Status(err) {
	case http.StatusForbidden:
		return denied(source, fmt.Sprintf("grant %s to %s", operation, purpose))
	case http.StatusPaymentRequired:
		return denied(source, fmt.Sprintf("it is outside the organisation's Dfns plan; that and %s are needed to %s", operation, purpose))
	}
	return failed(source, err)
}

// logWasRead is the coverage of a log: its rows in words, its range, and how many active tokens it cannot speak for.
func logWasRead(rows string, usage *audit.Usage, tokens []audit.Token) audit.Coverage {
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
	return wasRead(audit.SourceActionLog, detail)
}
